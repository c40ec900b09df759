"""The outliers and the level shift of format 4.

Both begin with a jump, and what follows tells them apart, as in Chen and Liu (1993). If
the series comes back to its earlier level, the dates in between are outliers. That
covers one wild value, a spike of several days and a lockdown of months.

A jump that lasts is a level shift only in a series that has otherwise been steady, so
that members fitted to it would forecast a return. A series that often jumps has taught
the members what follows a jump, and is left to them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, ratio
from skur._averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._averager.inputs.calendar import (
    DAYS_IN_WEEK,
    Year,
    is_daily_or_finer,
    steps_in_day,
)
from skur._averager.inputs.training import Training
from skur._legacy.jumps2 import BOUND, LEAST_CYCLES, Jumps2
from skur._series.batch import Batch

# Old models give their old forecasts only with these values.
_LONGEST_SHARE = 0.15  # of a series, beyond which a run is no longer an exception
_LEVEL_DATES = 12  # the fewest dates before a jump that show the level it leaves
_STEADY_LENGTHS = 4  # before a run, the level must be steady for so many of its lengths
_SHIFT_MARGIN = 1.5  # a level shift is so many times a series' largest other move
_UNDECIDED_DATES = 2  # a jump among so many last values may yet pass or last
_LEAST_PERSISTENCE = 0.25  # the chance that such a jump lasts, even in white noise
_MOST_PERSISTENCE = 0.9  # and in a random walk


@dataclass(frozen=True)
class Anomalies2:
    """What a search of one history has found."""

    history: Batch
    outliers: Floats  # (B, T): the part of each value that is taken out, in y's units
    shifts: (
        Floats  # (B, T): a shift on its first date, on the scale of `Jumps2.changes`
    )
    sd: Floats  # (2, B, 1): below and above, after a last jump that may pass or last
    jumps: Jumps2

    @classmethod
    def find(cls, batch: Batch, may_have: Bools, shortest_shift: int) -> Self:
        """Search the series flagged in `may_have`. A shift lasts `shortest_shift`."""
        jumps = Jumps2.of(batch)
        passed, undecided, shifts = np.zeros((3, *batch.values.shape))
        may_start = jumps.is_jump & may_have
        if not may_start.any():
            return cls(batch, passed, shifts, np.zeros((2, len(shifts), 1)), jumps)
        may_start &= ~jumps.may_be_seasonal(batch)
        for series in np.flatnonzero(may_start.any(axis=1)).tolist():  # they are few
            dates = batch.observed[series]
            starts = np.flatnonzero(may_start[series, dates])
            level, bound = _level(jumps, batch, series), jumps.bound[series, 0]
            runs, last_jump = _runs_of_outliers(level, starts, bound)
            passed[series, dates], undecided[series, dates] = runs, last_jump
            if not last_jump.any():
                shifts[series, dates] = _shift(level - runs, starts, shortest_shift)

        # A last jump is taken out by the chance that it passes. A second value at the
        # new level is nearly proof that it lasts, hence the square of their number.
        n_undecided = np.count_nonzero(undecided, axis=1, keepdims=True)
        chance_of_passing = (1 - _persistence(jumps)) ** (n_undecided**2)
        outliers = jumps.part_of(batch.values, passed + chance_of_passing * undecided)

        # If that jump lasts, y will lie on its side of the forecast, and if it passes,
        # on the other. So each side gets its own spread.
        jump_by_date = jumps.part_of(batch.values, undecided)
        jump = ratio(jump_by_date.sum(axis=1, keepdims=True), n_undecided)
        toward = np.abs(jump) * np.sqrt(chance_of_passing)
        away = toward * (1 - chance_of_passing)
        sd = np.where(jump > 0, [away, toward], [toward, away])
        return cls(batch, outliers, shifts, sd, jumps)


@dataclass(frozen=True)
class Outliers2(Adjustment):
    """Takes out outliers, and moves all values to the level at which training ended.

    A run of outliers is replaced by a line through the deseasonalized series, so the
    season stays. Every history is searched anew, since only later values show whether
    a jump has passed.
    """

    version = "outliers 2"

    may_have: Bools  # (B, 1): whether a series is searched at all
    shortest_shift: int  # the values that a new level must have lasted
    training_end: Ints  # (B, 1): the position of training's last date
    found: Anomalies2  # in the training data, or in a newer history

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Search all but the intermittent series, in which every sale is a jump.

        In daily or finer data a new level must last a week, which no holiday does.
        """
        may_have, batch = ~data.series_type.is_intermittent, data.adjusted
        shortest = _UNDECIDED_DATES + 1
        if is_daily_or_finer(data.step_length):
            shortest = _values_in_week(batch.periods, data.step_length)
        found = Anomalies2.find(batch, may_have, shortest)
        return cls(may_have, shortest, batch.end[:, None], found)

    def prepared_for(self, batch: Batch) -> Self:
        """Search a history, unless it is the one that was searched last."""
        if batch is self.found.history:
            return self
        found = Anomalies2.find(batch, self.may_have, self.shortest_shift)
        return replace(self, found=found)

    def transform(self, batch: Batch) -> Batch:
        """Take out the outliers and the level shift."""
        found = self.prepared_for(batch).found
        if not (found.outliers.any() or found.shifts.any()):
            return batch
        factor, shift = found.jumps.factor_and_shift(self._levels(found))
        return replace(batch, values=(batch.values - found.outliers - shift) / factor)

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Move each forecast to the level of its origin. No outlier is put back."""
        found = self.prepared_for(targets.past).found
        if found.shifts.any():
            levels = self._levels(found)
            is_ahead = targets.future is not None
            at_origin = levels[:, -1:] if is_ahead else levels - found.shifts
            estimate = estimate.mapped(*found.jumps.factor_and_shift(at_origin))
        if targets.future is None or not targets.spread:
            return estimate
        return replace(estimate, sd=np.hypot(estimate.sd, found.sd))

    def set_aside(self, past: Batch) -> Floats:
        """Return the size of each outlier, and then of each level shift: (2, B, T)."""
        found = self.prepared_for(past).found
        shifts = found.jumps.part_of(past.values - found.outliers, found.shifts)
        return np.array([found.outliers, shifts])

    def _levels(self, found: Anomalies2) -> Floats:
        """Return each date's level, less the level at the end of training: (B, T)."""
        in_training = found.history.positions <= self.training_end
        at_end = np.sum(found.shifts, axis=1, where=in_training, keepdims=True)
        return found.shifts.cumsum(axis=1) - at_end


def _values_in_week(periods: tuple[int, ...], step_length: int) -> int:
    """Count the dates in a week, which are fewer if the calendar has closed ones."""
    in_day = steps_in_day(step_length)
    in_full_week = round(DAYS_IN_WEEK * in_day)
    weekly = [period for period in periods if in_day < period <= in_full_week]
    return max(weekly, default=in_full_week)


def _level(jumps: Jumps2, batch: Batch, series: int) -> Floats:
    """Return one series on its observed dates, without its season and its drift.

    The errors of the medians in `Jumps2.changes` would add up along a cycle. So each
    seasonal position also loses the mean of its ordinary changes, whose errors cancel.
    """
    dates = batch.observed[series]
    changes = jumps.changes[series, dates]
    positions = np.zeros(len(changes), np.int64)
    for index, period in enumerate(batch.periods):
        if not isinstance(period, Year) and len(changes) > LEAST_CYCLES * period:
            positions = batch.phases[series, index, dates] % period
    is_ordinary = np.abs(changes) <= jumps.bound[series]
    sums = np.bincount(positions, np.where(is_ordinary, changes, 0.0))
    means = ratio(sums, np.bincount(positions, is_ordinary))
    return (changes - means[positions]).cumsum()


def _runs_of_outliers(level: Floats, starts: Ints, bound: float) -> Floats:
    """Follow the jumps at `starts`, to see whether the level comes back within `bound`.

    Returns the size of each outlier, and then that of a last jump on the dates since
    it, which are too few to decide: (2, n).
    """
    passed, undecided = sizes = np.zeros((2, len(level)))
    longest = max(int(_LONGEST_SHARE * len(level)), _UNDECIDED_DATES)
    first_free = 0
    for start in starts:
        if start < first_free:
            continue
        before = level[start - 1]
        jump = level[start] - before
        distance = (level[start : start + longest + 1] - before) * np.sign(jump)
        is_back = distance < min(bound, abs(jump) / 2)
        length = int(is_back.argmax())  # zero if the level does not come back
        if not _leaves_a_steady_level(level - passed, start, length):
            continue
        if length:
            stop = start + length
            line = np.linspace(before, level[stop], length + 2)[1:-1]
            passed[start:stop], first_free = level[start:stop] - line, stop + 1
        elif start == 1:  # the first value is the outlier
            passed[0] = -jump
        elif len(level) - start <= _UNDECIDED_DATES:
            undecided[start:] = jump
            break
    return sizes


def _leaves_a_steady_level(level: Floats, start: int, length: int) -> bool:
    """Tell whether a jump, and a run of `length` dates, stand out from what preceded.

    A wandering series leaves a level and comes back by chance, the more so over many
    dates. And a jump may itself be the way back from an earlier change.
    """
    earlier = level[:start][-max(_LEVEL_DATES, _STEADY_LENGTHS * length) :]
    usual = _median(earlier)
    jump = level[start] - level[start - 1]
    departure = min(abs(jump), (level[start] - usual) * np.sign(jump))
    return bool(departure > BOUND * np.abs(earlier - usual).mean())


def _shift(level: Floats, starts: Ints, shortest: int) -> Floats:
    """Return a level shift on its first date and zero elsewhere, or all zeros: (n,).

    The candidate is the largest jump. The step between the levels on its two sides must
    clearly exceed any other move of the series over as many dates.
    """
    shifts = np.zeros_like(level)
    start = starts[np.abs(level[starts] - level[starts - 1]).argmax()]
    nearest_end = min(start, len(level) - start)
    if nearest_end < shortest:
        return shifts
    # Over whole weeks, any error in the weekly pattern cancels.
    longest = min(nearest_end, int(_LONGEST_SHARE * len(level)))
    span = shortest * max(longest // shortest, 1)
    step = level[start : start + span].mean() - level[start - span : start].mean()
    without_step = level - np.where(np.arange(len(level)) >= start, step, 0.0)
    other_moves = without_step[span:] - without_step[:-span]
    if abs(step) > _SHIFT_MARGIN * np.abs(other_moves).max():
        shifts[start] = step
    return shifts


def _median(values: Floats) -> float:
    """Return the upper median. On a few values this is far faster than `np.median`."""
    middle = len(values) // 2
    return float(np.partition(values, middle)[middle])


def _persistence(jumps: Jumps2) -> Floats:
    """Return the share of an ordinary change that lasts beyond its date: (B, 1).

    That share is ``1 + 2r``, where r is the changes' autocorrelation: -0.5 in white
    noise, and 0 in a random walk. What remains at lag 2 is due to a smooth season or
    trend, and is subtracted.
    """
    changes = np.where(jumps.is_jump, 0.0, jumps.changes)
    at_lag_2 = np.vecdot(changes[:, 2:], changes[:, :-2]).clip(0)
    at_lag_1 = np.vecdot(changes[:, 1:], changes[:, :-1])
    r = ratio(at_lag_1 - at_lag_2, np.vecdot(changes, changes) - at_lag_2)
    return (1 + 2 * r[:, None]).clip(_LEAST_PERSISTENCE, _MOST_PERSISTENCE)
