"""The averager's method, as a sequence of parts."""

from dataclasses import dataclass, replace
from typing import Any

from skur._algebra.arrays import Ints
from skur._averager.adjust.adjustment import Adjustment, Adjustments
from skur._averager.adjust.closures import Closures
from skur._averager.adjust.effects.adjustment import Effects
from skur._averager.adjust.growth import Growth
from skur._averager.adjust.launch import Launch
from skur._averager.adjust.month_length import MonthLength
from skur._averager.adjust.outliers import Outliers
from skur._averager.adjust.stopped import Stopped
from skur._averager.combine import Combination
from skur._averager.inputs.training import Pool, Sums, Training
from skur._averager.intervals.empirical import EmpiricalIntervals
from skur._averager.members.lags.families import LagFamilies
from skur._averager.members.member import Member, StepChunk, join_steps
from skur._averager.members.naive import SeasonalNaive
from skur._averager.members.periodic import PeriodicRegression
from skur._averager.members.pooled import PooledSmoother
from skur._averager.members.smoother import Smoother
from skur._averager.model import Average


@dataclass(frozen=True)
class Parts:
    """The classes that make a forecast. A saved model names each by its `version`.

    Any adjustment and any member may be left out, and the others still work.
    """

    adjustments: tuple[type[Adjustment], ...] = (
        Launch,
        Closures,
        Stopped,
        MonthLength,
        Effects,
        Outliers,
        Growth,
    )
    lags: type[LagFamilies] = LagFamilies  # the first forecast, which the members join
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
        """The class of every part."""
        return [
            *self.adjustments,
            self.lags,
            *self.members,
            self.combination,
            self.intervals,
            self.model,
        ]

    def fit(self, data: Training, steps: Ints) -> Average:
        """Adjust the series, fit and weight the members, and describe their errors."""
        adjustments, data = Adjustments.fit(self.adjustments, data)
        lags = self.lags.fit(data, steps)
        by_chunk = []
        for chunk in StepChunk.split(data, steps):
            combination, errors = self.combination.fit(lags, self.members, chunk)
            intervals = self.intervals.fit(errors, adjustments, data)
            by_chunk.append((combination, intervals))
        combination, intervals = join_steps(by_chunk, len(steps))
        return self.model.of(adjustments, lags, combination, intervals, data)

    def pooled_sums(self, data: Training, steps: Ints) -> Sums:
        """Return the sums that a batch adds to a pool.

        The batch is adjusted without any pooled prior, so that its sums do not depend
        on the order in which a panel's batches are taken.
        """
        empty_pool = Pool(Sums(), data.pool.frequency, is_collecting=True)
        data = replace(data, pool=empty_pool)
        adjustments, data = Adjustments.fit(self.adjustments, data)
        total = self.lags.pooled_sums(data)
        for adjustment in adjustments.parts:
            total += adjustment.pooled_sums()
        for member in self.members:
            total += member.pooled_sums(data, steps)
        return total
