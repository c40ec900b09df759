"""What the parts are fitted to: one batch, its plan, and the pooled sums."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._averager.inputs.bounds import Limits
from skur._averager.inputs.calendar import RegressorsAndHolidays, Year
from skur._averager.inputs.features import SmoothedFeatures
from skur._averager.inputs.window import Scaler, SeriesType, Window
from skur._fitted.contract import Plan
from skur._series.batch import Batch

SMOOTHER_SUMS = "rows 1"  # the name of the smoother's pooled sums, kept for each step


@dataclass(frozen=True)
class AveragingPlan(Plan):
    """The seasons and windows that are settled for each series: (B,)."""

    adjusted_period: Ints  # the season that the lag families take out, or 1
    n_dates: Ints  # the length of the smoother's window
    n_validation: Ints  # its last dates, which fit the lag families and set the weights
    step_length: Ints  # in seconds, or 0 if unknown
    is_year: Bools  # (B, P): whether each period is a `Year`

    @property
    def kinds(self) -> list[Ints]:
        """What the series of a batch must have in common."""
        own = [self.adjusted_period, self.n_dates, self.n_validation, self.step_length]
        return [*super().kinds, *own]

    @property
    def shortest_period(self) -> Ints:
        """The shortest seasonal period, or 1 if a series has two cycles of none."""
        return np.where(self.adjusted_period > 1, self.periods[:, 0], 1)

    @property
    def shared_periods(self) -> tuple[int, ...]:
        """The periods of series that have the same ones, with any `Year` marked."""
        marked = zip(super().shared_periods, self.is_year[0], strict=False)
        return tuple(Year(period) if is_year else period for period, is_year in marked)

    @property
    def season_index(self) -> int | None:
        """The place of `adjusted_period` among a batch's periods, or None."""
        period = int(self.adjusted_period[0])
        return self.shared_periods.index(period) if period > 1 else None


@dataclass(frozen=True)
class Sums:
    """Pooled sums. They add up to the same total however a panel is cut into batches.

    A key holds a name, a frequency, and details such as a step or a period. The name
    ends in a version, which rises when the meaning of its sums changes.
    """

    by_key: dict[tuple, Floats] = field(default_factory=dict)

    def __add__(self, other: "Sums") -> "Sums":
        shared = self.by_key.keys() & other.by_key.keys()
        added = {key: self.by_key[key] + other.by_key[key] for key in shared}
        return Sums(self.by_key | other.by_key | added)


@dataclass(frozen=True)
class Pool:
    """The pooled sums as a batch sees them: only those of its own frequency."""

    sums: Sums
    frequency: tuple[int, tuple[int, ...]]  # a step's seconds, and the periods
    is_collecting: bool = False  # whether the batch is fitted only to add its own sums

    @property
    def last_step(self) -> int:
        """The longest step for which the smoother has pooled sums, or 0."""
        steps = (key[-1] for key in self.sums.by_key if key[0] == SMOOTHER_SUMS)
        return max(steps, default=0)

    def key(self, name: str, *details: object) -> tuple:
        """Return the key under which a batch of this frequency stores some sums."""
        return name, *self.frequency, *details

    def get(self, name: str, *details: object) -> Floats | None:
        """Return the sums with this name and these details, or None."""
        return self.sums.by_key.get(self.key(name, *details))

    def all(self, name: str) -> dict[tuple, Floats]:
        """Return all the sums with this name, by their details."""
        prefix = self.key(name)
        return {
            key[len(prefix) :]: sums
            for key, sums in self.sums.by_key.items()
            if key[: len(prefix)] == prefix
        }


@dataclass(frozen=True)
class Training:
    """One batch as the user gave it, and as the adjustments so far have left it."""

    given: Batch
    adjusted: Batch  # only the last dates
    plan: AveragingPlan
    pool: Pool
    limits: Limits
    exogenous: RegressorsAndHolidays

    def with_adjusted(self, adjusted: Batch) -> "Training":
        """Return the training data for the next part, after one more adjustment."""
        return self if adjusted is self.adjusted else replace(self, adjusted=adjusted)

    @property
    def step_length(self) -> int:
        """The length of a step in seconds, or 0 if unknown."""
        return int(self.plan.step_length[0])

    @property
    def n_dates(self) -> int:
        """The length of the smoother's window."""
        return int(self.plan.n_dates[0])

    @property
    def n_validation(self) -> int:
        """The length of the validation window, on which errors are compared."""
        return int(self.plan.n_validation[0])

    @property
    def n_origins(self) -> int:
        """The number of dates that the batch really has in the validation window."""
        return min(self.n_validation, self.adjusted.values.shape[1])

    @cached_property
    def validation(self) -> Batch:
        """The adjusted series in the validation window."""
        return self.adjusted.tail(self.n_validation)

    @cached_property
    def series_type(self) -> SeriesType:
        """The kind of values that each series takes, as the user gave them."""
        return SeriesType.of(as_given(self.given, self.adjusted, self.n_dates))

    @cached_property
    def scaler(self) -> Scaler:
        """The standardization of the adjusted series."""
        recent = self.adjusted.tail(self.n_dates)
        return Scaler.of(recent, self.series_type, self.n_dates)

    @cached_property
    def window(self) -> Window:
        """The last dates of the adjusted series, standardized."""
        return Window.of(self.adjusted, self.scaler)

    @cached_property
    def features(self) -> SmoothedFeatures:
        """The smoother's regressors on the window."""
        return SmoothedFeatures.of(self.window)


def as_given(given: Batch, adjusted: Batch, n_dates: int) -> Batch:
    """Return the last values of y, with NaN where an adjustment left a date out."""
    given, adjusted = given.tail(n_dates), adjusted.tail(n_dates)
    return replace(given, values=np.where(adjusted.observed, given.values, np.nan))
