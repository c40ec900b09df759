"""The smoother's columns."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ratio
from skur._core.algebra.smoothing import carried, exponential_mean, trailing_mean
from skur._core.averager.inputs.calendar import Year
from skur._core.averager.inputs.window import Window


@dataclass(frozen=True)
class Profiles:
    """c profiles of one period, laid out by phase after a blank first cycle."""

    period: int
    phases: Ints  # (B, T)
    cells: Ints  # (B, T): each date's place in the grid
    grid: Floats  # (c, cells)

    @classmethod
    def of(
        cls,
        values: Floats,
        phases: Ints,
        period: int,
        memories: tuple[float, ...],
        unseen: float = 0.0,
    ) -> "Profiles":
        """Smooth (B, T) values with each memory. A repeated phase keeps its first."""
        cells = phases - phases.min(axis=1, keepdims=True) + period
        n_series, n_cycles = len(values), int(cells.max()) // period + 1
        cells += n_cycles * period * np.c_[:n_series]
        grid = np.full(n_series * n_cycles * period, np.nan)
        grid[cells[:, ::-1]] = values[:, ::-1]
        by_slot = grid.reshape(n_series, n_cycles, period).mT
        smoothed = np.array([exponential_mean(by_slot, each).mT for each in memories])
        smoothed[np.isnan(smoothed)] = unseen
        return cls(period, phases, cells, smoothed.reshape(len(memories), -1))

    def a_cycle_ago(self, lead: int) -> Floats:
        """Read the slot `lead` after each date's, as seen before it: (B, c, T)."""
        return self.grid.take(self.cells - (self.period - lead), axis=1).swapaxes(0, 1)

    def known_at(self, origins: slice, targets: Ints) -> Floats:
        """Read the slot of each (B, S, T) target phase as its origin last saw it.

        The shape is (B, S, c, T).
        """
        age = (self.phases[:, None, origins] - targets) % self.period
        found = self.grid.take(self.cells[:, None, origins] - age, axis=1)
        return found.transpose(1, 2, 0, 3)


OFFSET = 0.1  # of the mean, added to a level before a ratio or a root
_PROFILE_MEMORIES = (0.0, 0.5, 0.85, 0.98)  # from cycle to cycle
_ADJUSTING_PROFILE = 2  # the one of those that adjusts the series
_YEAR_MEMORY = 0.8  # from year to year
_YEAR_WIDTH = 0.04  # of a year, over which its second profile is averaged
_SHORT_MEMORIES = (0.5, 0.8)  # of the adjusted series
_LEVEL_CYCLES = (3.0, 20.0)  # memories of the level


@dataclass(frozen=True)
class _Seasonal:
    """Profiles of the deviation from a mean, relative to it if multiplicative."""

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
        lead: int = 0,
    ) -> "_Seasonal":
        """Smooth ``values - mean`` in each slot of the period at `clock`."""
        scaler, period, profiles = window.scaler, window.periods[clock], None
        memories = (_YEAR_MEMORY,) if isinstance(period, Year) else _PROFILE_MEMORIES
        gain = np.where(
            scaler.series_type.is_multiplicative, np.fmax(mean + scaler.mean, 0.0), 1.0
        )
        if period < window.z.shape[1]:
            least = scaler.series_type.is_multiplicative * OFFSET * scaler.mean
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
class SmoothedFeatures:
    """Each column at a date uses no later value, once a first cycle has passed."""

    window: Window
    level: Floats  # (B, W): the mean over the base cycle; columns deviate from it
    at_origin: Floats  # (B, a, W); the last column is a constant
    seasonals: tuple[_Seasonal, ...]

    @classmethod
    def of(cls, window: Window) -> "SmoothedFeatures":
        """Summarize the window."""
        z, cycle = window.z, window.cycle
        level, adjusted = trailing_mean(z, cycle), z
        means = [carried(z)] if cycle > 1 else []
        seasonals = []
        for clock, period in enumerate(window.periods):
            if isinstance(period, Year):
                year = trailing_mean(adjusted, period)
                for lead in (0, max(round(_YEAR_WIDTH * period / 2), 2)):
                    smooth = trailing_mean(adjusted, 2 * lead + 1) if lead else adjusted
                    seasonal = _Seasonal.of(window, clock, smooth, year, lead)
                    seasonals.append(seasonal)
            elif period == cycle:
                seasonals.append(_Seasonal.of(window, clock, z, level))
                adjusted = z - seasonals[-1].at_origin()[:, _ADJUSTING_PROFILE]
            else:
                means.append(trailing_mean(z, period))
                seasonals.append(_Seasonal.of(window, clock, z, means[-1]))

        means += [exponential_mean(adjusted, each) for each in _SHORT_MEMORIES]
        long_memories = [1 - 1 / (count * cycle) for count in _LEVEL_CYCLES]
        means += [exponential_mean(level, each) for each in long_memories]
        blocks = [np.stack(means, axis=1) - level[:, None]]
        blocks += [seasonal.at_origin() for seasonal in seasonals]
        at_origin = np.concatenate([*blocks, np.ones_like(level)[:, None]], axis=1)
        at_origin[np.isnan(at_origin)] = 0.0
        return cls(window, level, at_origin, tuple(seasonals))

    def at_targets(self, origins: slice, targets: Ints) -> Floats:
        """Return the profiles in the slots of (B, P + 1, S, T) clocks: (B, S, c, T)."""
        nothing = np.empty((len(targets), targets.shape[2], 0, targets.shape[3]))
        blocks = [seasonal.read(origins, targets) for seasonal in self.seasonals]
        return np.concatenate([nothing, *blocks], axis=2)
