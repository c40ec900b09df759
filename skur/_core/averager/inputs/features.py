"""The smoother family's columns: weighted means of the past, at every date."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ratio
from skur._core.algebra.smoothing import carried, exponential_mean, trailing_mean
from skur._core.averager.inputs.periods import YEARS, repeating_period
from skur._core.averager.inputs.profiles import Profiles
from skur._core.averager.inputs.window import Window
from skur._core.averager.method import Recipe


@dataclass(frozen=True)
class _Seasonal:
    """Profiles of the deviation from a mean, relative to it if the season scales."""

    clock: int
    lead: int  # slots by which the values trail the date that they describe
    profiles: Profiles | None  # None if the period is longer than the window
    count: int
    gain: Floats  # (B, W): turns them into deviations from today's mean

    @classmethod
    def of(
        cls,
        window: Window,
        clock: int,
        values: Floats,
        mean: Floats,
        recipe: Recipe,
        lead: int = 0,
    ) -> "_Seasonal":
        """Smooth ``values - mean`` in each slot of the period at `clock`."""
        gauge, period, profiles = window.gauge, window.periods[clock], None
        memories = (recipe.year_memory,) if period in YEARS else recipe.profile_memories
        gain = np.where(gauge.support.scales, np.fmax(mean + gauge.mean, 0.0), 1.0)
        if period < window.z.shape[1]:
            least = gauge.support.scales * recipe.offset * gauge.mean
            relative = ratio(values - mean, np.maximum(gain, least), np.nan)
            profiles = Profiles.of(relative, window.clocks[:, clock], period, memories)
        return cls(clock, lead, profiles, len(memories), gain)

    def read(self, origins: slice, targets: Ints) -> Floats:
        """Return the columns for (B, P + 1, S, T) target clocks: (B, S, c, T)."""
        if self.profiles is None:
            n_series, _, n_steps, n_origins = targets.shape
            return np.zeros((n_series, n_steps, self.count, n_origins))
        found = self.profiles.known_at(origins, targets[:, self.clock] + self.lead)
        return found * self.gain[:, None, None, origins]

    def at_origin(self) -> Floats:
        """Read each date's own slot as it stood before that date: (B, c, W)."""
        if self.profiles is None:
            return np.zeros((len(self.gain), self.count, self.gain.shape[1]))
        return self.profiles.a_cycle_ago(self.lead) * self.gain[:, None]


@dataclass(frozen=True)
class Summaries:
    """Each column at a date uses no later value, once a first cycle has passed."""

    window: Window
    level: Floats  # (B, W): the mean over the base cycle; columns deviate from it
    at_origin: Floats  # (B, a, W); the last column is a constant
    seasonals: tuple[_Seasonal, ...]
    naive: Profiles | None  # the last value in each slot of the longest season
    naive_clock: int

    @classmethod
    def of(cls, window: Window, recipe: Recipe) -> "Summaries":
        """Summarize the window."""
        z, cycle = window.z, window.cycle
        level, adjusted = trailing_mean(z, cycle), z
        means = [carried(z)] if cycle > 1 else []
        seasonals = []
        for clock, period in enumerate(window.periods):
            if period in YEARS:
                year = trailing_mean(adjusted, period)
                for lead in (0, max(round(recipe.year_width * period / 2), 2)):
                    smooth = trailing_mean(adjusted, 2 * lead + 1) if lead else adjusted
                    seasonal = _Seasonal.of(window, clock, smooth, year, recipe, lead)
                    seasonals.append(seasonal)
            elif period == cycle:
                seasonals.append(_Seasonal.of(window, clock, z, level, recipe))
                adjusted = z - seasonals[-1].at_origin()[:, recipe.adjusting_profile]
            else:
                means.append(trailing_mean(z, period))
                seasonals.append(_Seasonal.of(window, clock, z, means[-1], recipe))

        means += [exponential_mean(adjusted, each) for each in recipe.short_memories]
        long_memories = [1 - 1 / (count * cycle) for count in recipe.level_cycles]
        means += [exponential_mean(level, each) for each in long_memories]
        blocks = [np.stack(means, axis=1) - level[:, None]]
        blocks += [seasonal.at_origin() for seasonal in seasonals]
        at_origin = np.concatenate([*blocks, np.ones_like(level)[:, None]], axis=1)
        at_origin[np.isnan(at_origin)] = 0.0
        return cls(window, level, at_origin, tuple(seasonals), *_naive(window))

    def at_targets(self, origins: slice, targets: Ints) -> Floats:
        """Return the profiles in the slots of (B, P + 1, S, T) clocks: (B, S, c, T)."""
        nothing = np.empty((len(targets), targets.shape[2], 0, targets.shape[3]))
        blocks = [seasonal.read(origins, targets) for seasonal in self.seasonals]
        return np.concatenate([nothing, *blocks], axis=2)

    def seasonal_naive(self, origins: slice, targets: Ints) -> Floats:
        """Return the last value in those slots, or NaN: (B, S, T)."""
        if self.naive is None:
            return np.full(targets[:, 0].shape, np.nan)
        return self.naive.known_at(origins, targets[:, self.naive_clock])[:, :, 0]


def _naive(window: Window) -> tuple[Profiles | None, int]:
    """Repeat the longest season. 52 weeks go by the week's clock, or count steps."""
    period, clock = repeating_period(window.periods), len(window.periods) - 1
    if period not in window.periods:
        clock = 0
    elif period == YEARS[0]:
        clock = -1
    if not 0 < period < window.z.shape[1]:
        return None, clock
    return Profiles.of(window.z, window.clocks[:, clock], period, (0.0,), np.nan), clock
