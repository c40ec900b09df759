"""The averager's method, as a sequence of parts."""

from dataclasses import dataclass, replace
from typing import Any

from skur._core.algebra.arrays import Ints
from skur._core.averager.adjust.adjustment import Adjustment, Adjustments
from skur._core.averager.adjust.closures import Closures
from skur._core.averager.adjust.effects.adjustment import Effects
from skur._core.averager.adjust.growth import Growth
from skur._core.averager.adjust.month_length import MonthLength
from skur._core.averager.adjust.outliers import Outliers
from skur._core.averager.adjust.stopped import Stopped
from skur._core.averager.adjust.temporary_changes import TemporaryChanges
from skur._core.averager.combine import Combination
from skur._core.averager.inputs.training import Sums, Training
from skur._core.averager.intervals.empirical import EmpiricalIntervals
from skur._core.averager.members.lags.families import LagFamilies
from skur._core.averager.members.member import Member, Steps, joined
from skur._core.averager.members.naive import SeasonalNaive
from skur._core.averager.members.periodic import PeriodicRegression
from skur._core.averager.members.pooled import PooledSmoother
from skur._core.averager.members.smoother import Smoother
from skur._core.averager.model import Average


@dataclass(frozen=True)
class Parts:
    """The classes that make a forecast. A saved model names each by its `version`."""

    adjustments: tuple[type[Adjustment], ...] = (
        Closures,
        Stopped,
        MonthLength,
        Effects,
        TemporaryChanges,
        Outliers,
        Growth,
    )
    lags: type[LagFamilies] = LagFamilies  # the forecast that each member then amends
    members: tuple[type[Member], ...] = (
        Smoother,
        SeasonalNaive,
        PooledSmoother,
        PeriodicRegression,
    )
    combination: type[Combination] = Combination
    intervals: type[EmpiricalIntervals] = EmpiricalIntervals
    model: type[Average] = Average

    @property
    def kinds(self) -> list[Any]:
        """Every class."""
        fields = vars(self).values()
        return [k for each in fields for k in (each if type(each) is tuple else [each])]

    def fit(self, data: Training, steps: Ints) -> Average:
        """Adjust, fit the members, weight them by their errors, and describe those."""
        adjustments, data = Adjustments.fit(self.adjustments, data)
        lags = self.lags.fit(data, steps)
        solved = []
        for some in Steps.chunks(data, steps):
            combination, errors = self.combination.fit(lags, self.members, some)
            solved.append((combination, self.intervals.fit(errors, adjustments, data)))
        combination, intervals = joined(solved, len(steps))
        return self.model.of(adjustments, lags, combination, intervals, data)

    def lend(self, data: Training, steps: Ints) -> Sums:
        """Return what a batch adds to a pool, whatever that holds already."""
        alone = replace(data, pool=replace(data.pool, sums=Sums()))
        adjustments, data = Adjustments.fit(self.adjustments, alone)
        lent = [part.lend() for part in adjustments.parts]
        lent += [kind.lend(data, steps) for kind in self.members]
        return sum(lent, self.lags.lend(data))
