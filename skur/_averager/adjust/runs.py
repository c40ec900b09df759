"""Follow each jump of one series, and take out the run of dates that it moved.

What follows a jump tells its kind, as in Chen and Liu (1993). If the level has come
back, the run has *ended*, and its dates are outliers. That covers one wild value, a
spike of days and a stock-out of months. If not, the jump is *open*, at any age.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._algebra.arrays import Floats, Ints
from skur._averager.adjust.jumps import BOUND, ROUNDING, Jumps, beyond
from skur._averager.inputs.calendar import WEEKS_IN_YEAR, Year
from skur._series.batch import Batch

# So many dates show the level before a jump, and the level at which it settles. Fewer
# make noise look steady. More reach back to other events, and forward to real growth.
_LEVEL_DATES = 12
# Before a run, the level must be steady for so many of the run's lengths. With fewer,
# a wandering series loses its swings. With more, one event hides the next.
_STEADY_LENGTHS = 8
# A run that was as long as all that preceded it has surely ended once the series has
# been back for this share of its length. With less, one odd date ends a level of
# months. With more, a stock-out that is over is still forecast to return.
_BACK_SHARE = 0.25
# A value's weight in a level, against that of the value one date nearer. With less the
# level is one noisy value, and with more it lags behind a series that wanders.
_LEVEL_MEMORY = 0.5
# The largest jump that may be a season's first peak. With less, a first December is
# taken out. With more, a typing error comes back a year later.
_LARGEST_PEAK = 2.5

_LEVEL_WEIGHTS = _LEVEL_MEMORY ** np.arange(_LEVEL_DATES)


@dataclass(frozen=True)
class Doubt:
    """A change of level that the dates ahead may undo.

    It is an open jump, or the return from a long run that has only just ended.
    """

    size: float  # on the scale of the `Jumps`
    dates: Ints  # the places in the batch of the values since the change
    effect: Floats | None = None  # of an open jump on those dates; None for a return
    certainty: float = 0.0  # the chance that it lasts, whatever its age

    @property
    def age(self) -> int:
        """The number of values since the change."""
        return len(self.dates)


class Runs:
    """The runs of one series, on the n dates at which it has a level.

    Attributes
    ----------
    dates : (n,)
        The places of those dates in the batch.
    outliers : (n,)
        What the runs that have ended added to the level.
    levels : (n,)
        What the open jumps have added to it.
    doubts : list of Doubt
        The changes of level that may yet be undone.
    """

    def __init__(self, jumps: Jumps, batch: Batch, series: int) -> None:
        self.dates = np.flatnonzero(~np.isnan(jumps.level[series]))
        self.outliers, self.levels = np.zeros((2, len(self.dates)))
        self.doubts: list[Doubt] = []
        # Each run leaves the level as it is found, so later jumps stand out from it.
        self._level = jumps.level[series, self.dates]
        self._usual = float(jumps.usual[series, 0])
        self._bounds = jumps.bounds[series, self.dates]
        self._is_zero = batch.values[series, self.dates] == 0
        self._periods = batch.periods
        self._starts = np.flatnonzero(jumps.has_weight[series, self.dates])
        for start in self._starts.tolist():
            self._follow(start)

    @cached_property
    def persistence(self) -> float:
        """The share of an ordinary change that lasts: 0 in noise, 1 in a random walk.

        It is a variance ratio: how the squared moves of the level grow with their span.
        A series that moves only by jumps, as a list price does, counts as a walk.
        """
        level = self._level
        span = max(len(level) // _STEADY_LENGTHS, min(_LEVEL_DATES, len(level) // 3))
        near, far = (np.mean((level[lag:] - level[:-lag]) ** 2) for lag in (1, span))
        if near < ROUNDING**2:
            return 1.0
        share = float(np.clip((far / near - 1) / (span - 1), 0, 1))
        # Slow swings give any series a small ratio, so its odds are squared.
        return share**2 / (share**2 + (1 - share) ** 2)

    def _follow(self, start: int) -> None:
        """Take out the run that begins at `start`, as far as it is an exception."""
        level = self._level
        jump = float(level[start] - level[start - 1])
        weight = beyond(abs(jump), self._bounds[start])
        if not weight:  # it was the end of an earlier run
            return
        before = _local_level(level[start - 1 :: -1])
        if (level[start] - before) * jump <= 0:
            return
        length, certainty = self._length(start, before)
        weight *= self._leaves_steady_level(start, length)
        if weight:
            weight *= 1 - self._recurs(start, length)
        if not weight:
            return

        stop = start + length
        if stop < len(level):
            effect = weight * self._departures_from_line(start, stop, before)
            self.outliers[start:stop] += effect
            level[start:stop] -= effect
            if certainty < 1:
                size, since = -_local_level(effect[::-1]), self.dates[stop:]
                self.doubts.append(Doubt(size, since, certainty=certainty))
        elif start < min(length / _STEADY_LENGTHS, _LEVEL_DATES):
            # So few first dates, such as those of a soft opening, are the exception.
            size = weight * (before - _local_level(level[start:]))
            self.outliers[:start] += size
            level[:start] -= size
        else:
            effect = weight * self._lasting_departure(start, before)
            self.levels[start:] += effect
            level[start:] -= effect
            self.doubts.append(Doubt(effect[-1], self.dates[start:], effect))

    def _length(self, start: int, before: float) -> tuple[int, float]:
        """Return the length of a run, and the certainty that it is over.

        The longer a run is against the history before it, the longer the series must
        have been back. A run that has not ended lasts to the last date.
        """
        level = self._level
        jump = level[start] - before
        distance = min(BOUND * self._usual, abs(jump) / 2)
        for reach in (_LEVEL_DATES, len(level)):  # most runs are short
            is_away = (level[start : start + reach] - before) * np.sign(
                jump
            ) >= distance
            n_away = is_away.cumsum()
            n_back = np.arange(1, len(n_away) + 1) - n_away
            certainty = n_back * start / (_BACK_SHARE * n_away**2)
            surely_over = (certainty >= 1).argmax()
            if certainty[surely_over] >= 1:
                return int(n_away.searchsorted(n_away[surely_over])) + 1, 1.0
        length = int(n_away.searchsorted(n_away[-1])) + 1
        # A level that has outlasted the one before it is the rule, and no exception.
        return (length if length <= start else len(n_away)), float(certainty[-1])

    def _leaves_steady_level(self, start: int, length: int) -> float:
        """Weigh how far a jump, with a run of `length`, stands out from what preceded.

        A wandering series leaves a level and comes back by chance, the more so over
        many dates. And a jump may itself be the way back from an earlier change. Where
        too few dates precede an open jump, those after it has settled make up the rest.
        """
        level = self._level
        n_wanted = max(_LEVEL_DATES, _STEADY_LENGTHS * length)
        earlier = level[:start][-n_wanted:]
        usual = _median(earlier)
        deviations = earlier - usual
        later = level[start + _LEVEL_DATES :][: n_wanted - len(earlier)]
        if len(later) and start + length == len(level):
            deviations = np.append(deviations, later - _median(later))
        jump = level[start] - level[start - 1]
        departure = min(abs(jump), (level[start] - usual) * np.sign(jump))
        return beyond(departure, BOUND * np.abs(deviations).sum() / len(deviations))

    def _recurs(self, start: int, length: int) -> float:
        """Weigh whether a run is part of a season, which the members should learn.

        It is if it is shorter than the cycle, and the cycle before or after has over
        half of its jump. A peak may be, too, if no other cycle has come to deny it.
        """
        level, dates = self._level, self.dates
        jump, largest_share = level[start] - level[start - 1], 0.0
        cycle, stop = min(self._periods, default=0), start + length
        if (
            stop < len(level)
            and dates[stop] - dates[0] <= cycle > dates[-1] - dates[start]
        ):
            is_peak = jump > 0 and dates[-1] - dates[0] >= cycle
            return is_peak * (1 - beyond(jump, _LARGEST_PEAK))
        for lag in _lags_of_one_cycle(self._periods, longer_than=length):
            date = dates[start] + lag
            if dates[0] < date <= dates[-1]:
                place = dates.searchsorted(date)
                share = (level[place] - level[place - 1]) / jump
                largest_share = max(largest_share, share)
        return beyond(largest_share, 1 / 2)

    def _departures_from_line(self, start: int, stop: int, before: float) -> Floats:
        """Return how far an ended run lies from a line between the levels around it."""
        bound = BOUND * self._usual
        # The first value after the run may itself be a jump.
        rise = min(max(self._level[stop] - before, -bound), bound) * (1 - _LEVEL_MEMORY)
        shares = np.arange(1, stop - start + 1) / (stop - start + 1)
        return self._level[start:stop] - (before + rise * shares)

    def _lasting_departure(self, start: int, before: float) -> Floats:
        """Return what an open jump has added to the level, on each date since.

        That is the size at which it has settled. Until then a spike may fade, so the
        members get no more than a usual change of any departure from that size.
        """
        level, usual = self._level, self._usual
        later = self._starts[self._starts > start]
        is_further = (level[later] - level[later - 1]) * (level[start] - before) > 0
        stop = later[is_further].min(initial=start + _LEVEL_DATES)
        n_zeros = np.logical_and.accumulate(self._is_zero[start:]).sum()
        departures = level[start : max(stop, start + n_zeros)] - before

        lag = _local_level(departures[::-1]) - departures[-1]
        settled = departures[-1] + lag * (1 - beyond(abs(lag), usual))
        effect = np.full(len(level) - start, settled)
        effect[: len(departures)] = departures - (departures - settled).clip(
            -usual, usual
        )
        return effect


def _local_level(values: Floats) -> float:
    """Return the level at the first of some values. The next ones count less."""
    weights = _LEVEL_WEIGHTS[: len(values)]
    return float(values[: len(weights)] @ weights / weights.sum())


def _median(values: Floats) -> float:
    """Return the upper median. On a few values this is far faster than `np.median`."""
    middle = len(values) // 2
    return float(np.partition(values, middle)[middle])


def _lags_of_one_cycle(periods: tuple[int, ...], longer_than: int) -> list[int]:
    """Return the lags, back and ahead, at which a seasonal event may come again.

    A yearly event may move by a week in weekly data, and by two days in daily data.
    """
    lags: list[int] = []
    for period in periods:
        if period > longer_than:
            slack = 0
            if isinstance(period, Year):
                slack = 1 if period <= WEEKS_IN_YEAR + 1 else 2
            lags += range(period - slack, period + slack + 1)
    return lags + [-lag for lag in lags]
