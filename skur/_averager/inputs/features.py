"""The smoother's regressors: exponentially weighted levels and seasonal profiles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._algebra.arrays import Floats, Ints, ratio
from skur._algebra.smoothing import carried, exponential_mean, trailing_mean
from skur._averager.inputs.calendar import Year
from skur._averager.inputs.window import OFFSET_SHARE, Window

# A memory is the factor by which a weight falls with each date or cycle of age. A short
# one follows noise, and a long one lags behind a change. So they span fast to slow, and
# the regression mixes them.
_PROFILE_MEMORIES = (0.0, 0.5, 0.85, 0.98)  # of seasonal profiles, per cycle
_DESEASONALIZING_PROFILE = 2  # the place of the one that takes the season out
_YEAR_MEMORY = 0.8  # of a yearly profile, per year
_YEAR_WIDTH = 0.04  # share of a year over which a second yearly profile is smoothed
_SHORT_MEMORIES = (0.5, 0.8)  # of the deseasonalized series, per date
_LEVEL_CYCLES = (3.0, 20.0)  # the mean ages of two slow levels, in cycles


@dataclass(frozen=True)
class Profiles:
    """Seasonal profiles that drift: each seasonal position smoothed across the cycles.

    There is one profile for each of c memories. `grid` lays the series end to end, each
    by its phases and after one blank cycle, so that a cycle ago is a fixed distance.
    """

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
        """Smooth (B, T) values with each memory. A position not yet seen is `unseen`.

        Where a clock change repeats a phase, the first of its values is kept.
        """
        cells = phases - phases.min(axis=1, keepdims=True) + period
        n_series, n_cycles = len(values), int(cells.max()) // period + 1
        cells += n_cycles * period * np.arange(n_series)[:, None]
        grid = np.full(n_series * n_cycles * period, np.nan)
        grid[cells[:, ::-1]] = values[:, ::-1]
        by_position = grid.reshape(n_series, n_cycles, period).mT
        smoothed = np.array(
            [exponential_mean(by_position, memory).mT for memory in memories]
        )
        smoothed[np.isnan(smoothed)] = unseen
        return cls(period, phases, cells, smoothed.reshape(len(memories), -1))

    def a_cycle_ago(self, lead: int) -> Floats:
        """Read the profiles a cycle before the date `lead` after each: (B, c, T)."""
        return self.grid.take(self.cells - (self.period - lead), axis=1).swapaxes(0, 1)

    def known_at(self, origins: slice, targets: Ints) -> Floats:
        """Read the profiles at (B, S, T) target phases, as their origins last saw them.

        The result has the shape (B, S, c, T).
        """
        age = (self.phases[:, None, origins] - targets) % self.period
        values = self.grid.take(self.cells[:, None, origins] - age, axis=1)
        return values.transpose(1, 2, 0, 3)


@dataclass(frozen=True)
class _SeasonalColumns:
    """The regressors that one season gives: profiles of the deviation from a mean.

    A multiplicative season's profiles are relative, and are read at the origin's level.
    """

    clock: int  # the season's place among the window's clocks
    lead: int  # dates by which the smoothed values trail the date that they describe
    profiles: Profiles | None  # None if the period is longer than the window
    n_columns: int
    scale: Floats  # (B, W): turns the profiles into deviations from each origin's mean

    @classmethod
    def of(
        cls, window: Window, clock: int, values: Floats, mean: Floats, lead: int = 0
    ) -> "_SeasonalColumns":
        """Smooth ``values - mean`` at each position of the season at `clock`."""
        scaler, period = window.scaler, window.periods[clock]
        memories = (_YEAR_MEMORY,) if isinstance(period, Year) else _PROFILE_MEMORIES
        is_multiplicative = scaler.series_type.is_multiplicative
        scale = np.where(is_multiplicative, np.fmax(mean + scaler.mean, 0.0), 1.0)
        profiles = None
        if period < window.z.shape[1]:
            least_scale = np.where(is_multiplicative, OFFSET_SHARE * scaler.mean, 0.0)
            relative = ratio(values - mean, np.maximum(scale, least_scale), np.nan)
            profiles = Profiles.of(relative, window.clocks[:, clock], period, memories)
        return cls(clock, lead, profiles, len(memories), scale)

    def at_targets(self, origins: slice, targets: Ints) -> Floats:
        """Return the season's deviation at (B, P + 1, S, T) clocks: (B, S, c, T)."""
        if self.profiles is None:
            n_series, _, n_steps, n_origins = targets.shape
            return np.zeros((n_series, n_steps, self.n_columns, n_origins))
        relative = self.profiles.known_at(origins, targets[:, self.clock] + self.lead)
        return relative * self.scale[:, None, None, origins]

    @cached_property
    def at_origin(self) -> Floats:
        """The season's deviation at each date, from earlier cycles only: (B, c, W)."""
        if self.profiles is None:
            return np.zeros((len(self.scale), self.n_columns, self.scale.shape[1]))
        return self.profiles.a_cycle_ago(self.lead) * self.scale[:, None]


@dataclass(frozen=True)
class SmoothedFeatures:
    """The smoother's regressors at every date of a window.

    Once a first cycle has passed, no regressor reads a value after its own date.
    """

    window: Window
    level: Floats  # (B, W): the mean over the base cycle, from which the others deviate
    at_origin: Floats  # (B, a, W): the regressors of every step; the last is a constant
    seasons: tuple[_SeasonalColumns, ...]

    @classmethod
    def of(cls, window: Window) -> "SmoothedFeatures":
        """Compute the levels and the seasonal profiles of a window."""
        z, cycle = window.z, window.cycle
        level = trailing_mean(z, cycle)
        deseasonalized = z
        means = [carried(z)] if cycle > 1 else []
        seasons = []
        for clock, period in enumerate(window.periods):
            if isinstance(period, Year):
                seasons += _yearly_columns(window, clock, deseasonalized)
            elif period == cycle:
                seasons.append(_SeasonalColumns.of(window, clock, z, level))
                deseasonalized = z - seasons[-1].at_origin[:, _DESEASONALIZING_PROFILE]
            else:
                means.append(trailing_mean(z, period))
                seasons.append(_SeasonalColumns.of(window, clock, z, means[-1]))

        for memory in _SHORT_MEMORIES:
            means.append(exponential_mean(deseasonalized, memory))
        for n_cycles in _LEVEL_CYCLES:
            means.append(exponential_mean(level, 1 - 1 / (n_cycles * cycle)))
        blocks = [
            np.stack(means, axis=1) - level[:, None],
            *(season.at_origin for season in seasons),
            np.ones_like(level)[:, None],
        ]
        at_origin = np.concatenate(blocks, axis=1)
        at_origin[np.isnan(at_origin)] = 0.0
        return cls(window, level, at_origin, tuple(seasons))

    def at_targets(self, origins: slice, targets: Ints) -> Floats:
        """Return every profile at (B, P + 1, S, T) target clocks: (B, S, c, T)."""
        n_series, _, n_steps, n_origins = targets.shape
        blocks = [np.empty((n_series, n_steps, 0, n_origins))]
        blocks += [season.at_targets(origins, targets) for season in self.seasons]
        return np.concatenate(blocks, axis=2)


def _yearly_columns(
    window: Window, clock: int, deseasonalized: Floats
) -> list[_SeasonalColumns]:
    """Return two yearly profiles: a sharp one for events, and one that is smoothed."""
    period = window.periods[clock]
    yearly_mean = trailing_mean(deseasonalized, period)
    half_width = max(round(_YEAR_WIDTH * period / 2), 2)
    smoothed = trailing_mean(deseasonalized, 2 * half_width + 1)
    return [
        _SeasonalColumns.of(window, clock, deseasonalized, yearly_mean),
        _SeasonalColumns.of(window, clock, smoothed, yearly_mean, lead=half_width),
    ]
