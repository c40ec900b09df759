"""Take every jump out of the series, and put it back by the chance that it lasts.

The members see neither the runs that have ended nor the open jumps. The chance that an
open jump lasts grows with its age, so an old one is a level shift.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, count_true
from skur._algebra.smoothing import carried, known_mean, median
from skur._averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._averager.adjust.closures import ClosedPositions
from skur._averager.adjust.jumps import BOUND, QUIET_SHARE, Jumps, Scale
from skur._averager.adjust.runs import Doubt, Runs
from skur._averager.inputs.calendar import SECONDS_PER_DAY
from skur._averager.inputs.training import Training, as_given
from skur._averager.inputs.window import SeriesType
from skur._series.batch import Batch

# With steps of so many days, a new jump is as likely to be for good as not. With
# fewer, a busy weekend stays in the forecast. With more, a real change fades.
_EVEN_ODDS_DAYS = 10.0
# Even a passing event takes some hours. With less than this, a storm is forecast to end
# within the hour, and one holiday becomes a level. With more, a glitch lingers.
_EVENT_DAYS = 0.25
# A last value that departs by so many times the level is as likely a slip as not. With
# less, the interval misses a real jump. With more, a typing error lifts the forecast.
_SLIP_SIZE = 2.0
# The user is warned of a jump of this share of the level, if it has this chance of
# passing within the horizon. With less, a large table warns of many series, and with
# more, a last value that is missing or mistyped goes unmentioned.
_WORTH_A_WARNING = 0.1


def chance_of_lasting(
    doubt: Doubt,
    departure: float,
    persistence: float,
    steps: Ints | float,
    step_length: int,
) -> Floats:
    """Return the chance that a change of level still holds some `steps` ahead.

    It is ``S(age + step) / S(age)``, where S(t) is in proportion to the share of jumps
    that hold for t dates. Some hold for good: the more so the longer a step is, and the
    greater the `persistence` of the series' ordinary changes. The others pass with the
    square of time. A change with a large `departure` from the level may also be a slip,
    such as a typing error, but hardly once a second value has confirmed it.
    """
    days = step_length / SECONDS_PER_DAY or _EVEN_ODDS_DAYS

    def survival(n_dates: Ints | float) -> Floats:
        """Return S at some numbers of dates."""
        passing = (days + _EVENT_DAYS) / (np.multiply(n_dates, days) + _EVENT_DAYS)
        return days / _EVEN_ODDS_DAYS + persistence + (1 - persistence) * passing**2

    odds_of_slip = departure / _SLIP_SIZE / doubt.age**4
    chance = survival(doubt.age + steps) / survival(doubt.age) / (1 + odds_of_slip)
    return doubt.certainty + (1 - doubt.certainty) * chance


@dataclass(frozen=True)
class Anomalies:
    """What a search of one history has found. The sizes are on the jumps' `scale`."""

    history: Batch
    scale: Scale
    usual: Floats  # (B, 1): the usual change
    is_movable: Bools  # (B, T): False at the zeros of a closed or quiet time
    outliers: Floats  # (B, T): what the runs that have ended added
    levels: Floats  # (B, T): what the open jumps have added
    doubts: dict[int, list[Doubt]]  # of the series that have any
    persistence: Floats  # (B,): of those series; see `Runs.persistence`

    @classmethod
    def find(
        cls, batch: Batch, is_intermittent: Bools, keeps_logs: Bools | bool = False
    ) -> Self:
        """Measure the jumps of all series at once, and follow those of each in turn."""
        jumps = Jumps.of(batch, is_intermittent, keeps_logs)
        outliers, levels = jumps.strays.copy(), np.zeros(batch.values.shape)
        doubts, persistence = {}, np.zeros(len(levels))
        for series in np.flatnonzero(jumps.has_weight.any(axis=1)).tolist():
            runs = Runs(jumps, batch, series)
            outliers[series, runs.dates] = runs.outliers
            if runs.doubts:
                doubts[series], persistence[series] = runs.doubts, runs.persistence
                levels[series, runs.dates[0] :] = np.nan
                levels[series, runs.dates] = runs.levels
        is_movable = ~np.isnan(jumps.level) | (batch.values != 0)
        return cls(
            batch,
            jumps.scale,
            jumps.usual,
            is_movable,
            outliers,
            carried(levels),
            doubts,
            persistence,
        )

    def without(self, levels: Floats) -> Batch:
        """Return the history without its outliers, and less some (B, T) levels."""
        sizes = np.where(self.is_movable, self.outliers + levels, 0.0)
        if not sizes.any():
            return self.history
        return replace(
            self.history, values=self.scale.moved(self.history.values, -sizes)
        )

    def departure(self, series: int, doubt: Doubt) -> float:
        """Return a change's size over the lower of its two levels, or a typical one."""
        if self.scale.in_logs[series, 0]:
            # A fall to nothing is as likely to go on as a fall to next to nothing.
            size = max(doubt.size, np.log(QUIET_SHARE))
            return float(np.expm1(abs(size)))
        sizes = np.abs(self.history.values[series])
        return float(
            abs(doubt.size) * self.scale.unit[series, 0] / median(sizes[sizes > 0])[0]
        )

    def each_doubt(self) -> Iterator[tuple[int, Doubt]]:
        """Yield every doubt, after the place of its series."""
        for series, doubts in self.doubts.items():
            for doubt in doubts:
                yield series, doubt


@dataclass(frozen=True)
class Outliers(Adjustment):
    """Takes out the outliers and the open jumps, and leaves the season as it is.

    Every history is searched anew, since only later values show whether a jump passes.
    """

    version = "outliers 3"

    is_intermittent: Bools  # (B, 1)
    step_length: int
    found: Anomalies  # in the training data, or in a newer history
    levels: Floats  # (B, T): how far each date of it lies above the members' level
    in_training: Batch  # the training data without their anomalies
    has_moved: Bools  # (B, 1): whether those data had an open jump

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Search the training data, and give the members the mean of its levels."""
        is_intermittent, batch = data.series_type.is_intermittent, data.adjusted
        if is_intermittent.any():  # closed Sundays and one stock-out may look like that
            given = as_given(data.given, batch, data.n_dates)
            values = np.where(ClosedPositions.of(given).at(given), np.nan, given.values)
            when_open = SeriesType.of(replace(given, values=values))
            is_intermittent = is_intermittent & when_open.is_intermittent
        found = Anomalies.find(batch, is_intermittent)
        levels, in_logs = found.levels, found.scale.in_logs
        if levels.any():
            known = np.where(batch.observed, levels, np.nan)
            mean_factor = known_mean(np.expm1(np.where(in_logs, known, 0.0)))
            levels = levels - np.where(
                in_logs, np.log1p(mean_factor), known_mean(known)
            )
        adjusted, has_moved = (
            found.without(levels),
            count_true(levels != 0)[:, None] > 0,
        )
        return cls(
            is_intermittent, data.step_length, found, levels, adjusted, has_moved
        )

    def prepared_for(self, batch: Batch) -> Self:
        """Search a history, unless it is the one that was searched last.

        The members keep the level that they were fitted at. So the history is moved to
        agree with training on the dates that they share, or else with its last value.
        """
        if batch is self.found.history:
            return self
        keeps_logs = self.has_moved & self.found.scale.in_logs
        found = Anomalies.find(batch, self.is_intermittent, keeps_logs)
        has_moved = self.has_moved | found.levels.any(axis=1, keepdims=True)
        if not has_moved.any():
            return replace(self, found=found, levels=found.levels)
        places = batch.positions - self.in_training.positions[:, :1]
        nearest = places.clip(0, self.in_training.values.shape[1] - 1)
        trained = np.take_along_axis(carried(self.in_training.values), nearest, axis=1)
        sizes = found.scale.size_between(trained, found.without(found.levels).values)
        of_shared = median(np.where(places == nearest, sizes, np.nan))
        size = np.nan_to_num(np.where(np.isnan(of_shared), median(sizes), of_shared))
        return replace(self, found=found, levels=found.levels + has_moved * size)

    def transform(self, batch: Batch) -> Batch:
        """Take out the outliers, and move every date to the members' level."""
        searched = self.prepared_for(batch)
        return searched.found.without(searched.levels)

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Move each forecast to the level of its origin, as far as that may last."""
        searched = self.prepared_for(targets.past)
        levels, scale = searched.levels, searched.found.scale
        if targets.future is None:
            at_origin = np.hstack([levels[:, :1], levels[:, :-1]])
        else:
            at_origin = levels[:, -1:]
        if at_origin.any():
            estimate = estimate.mapped(*scale.factor_and_shift(at_origin))
        if targets.future is not None:
            for sizes, chances in zip(*searched._doubts(targets.steps), strict=True):
                estimate = estimate.or_else(*scale.factor_and_shift(-sizes), chances)
        return estimate

    def set_aside(self, past: Batch) -> Floats:
        """Return the size of each outlier, and then of each level shift: (2, B, T).

        An open jump counts as a level shift if it is more likely than not to be for
        good. Until then its dates count as outliers.
        """
        searched = self.prepared_for(past)
        found = searched.found
        outliers, shifts = found.outliers.copy(), np.zeros_like(found.outliers)
        for series, doubt in found.each_doubt():
            if doubt.effect is None:
                continue
            if searched._chance(series, doubt, np.inf) > 1 / 2:
                shifts[series, doubt.dates[0]] += doubt.effect[0]
            else:
                outliers[series, doubt.dates] += doubt.effect
        for sizes in (outliers, shifts):  # what is left of a low weight is mere noise
            sizes[np.abs(sizes) < BOUND / 2 * found.usual] = 0.0
        without_outliers = found.scale.moved(past.values, -outliers)
        without_either = found.scale.moved(without_outliers, -shifts)
        in_y = past.values - without_outliers, without_outliers - without_either
        return np.nan_to_num(np.array(in_y))

    def in_doubt(self, past: Batch, steps: Ints) -> Bools:
        """Flag the (B, T) dates of large jumps that may pass within (B,) `steps`."""
        searched = self.prepared_for(past)
        found, in_doubt = searched.found, np.zeros(past.values.shape, bool)
        for series, doubt in found.each_doubt():
            is_large = abs(doubt.size) > BOUND * found.usual[series, 0]
            is_large &= found.departure(series, doubt) > _WORTH_A_WARNING
            if (
                is_large
                and 1 - searched._chance(series, doubt, steps[series])
                > _WORTH_A_WARNING
            ):
                in_doubt[series, doubt.dates[0]] = True
        return in_doubt

    def _doubts(self, steps: Ints) -> tuple[Floats, Floats]:
        """Return the (K, B, 1) sizes of the doubts, and their (K, B, S) chances.

        A series with fewer than K doubts is padded with ones of no size.
        """
        found = self.found
        n_doubts = max(map(len, found.doubts.values()), default=0)
        sizes = np.zeros((n_doubts, len(found.levels), 1))
        chances = np.ones((n_doubts, len(found.levels), len(steps)))
        for series, doubts in found.doubts.items():
            for place, doubt in enumerate(doubts):
                sizes[place, series] = doubt.size
                chances[place, series] = self._chance(series, doubt, steps)
        return sizes, chances

    def _chance(self, series: int, doubt: Doubt, steps: Ints | float) -> Floats:
        """Return the chance that one series' change of level holds at some steps."""
        departure = self.found.departure(series, doubt)
        persistence = self.found.persistence[series]
        return chance_of_lasting(doubt, departure, persistence, steps, self.step_length)
