"""What the parts are fitted to."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints
from skur._core.averager.inputs.bounds import Limits
from skur._core.averager.inputs.calendar import Drivers, Year
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.inputs.window import Scaler, SeriesType, Window
from skur._core.data.batch import Batch
from skur._core.forecasts.contract import Plan


@dataclass(frozen=True)
class AveragingPlan(Plan):
    """Its seasons and windows: (B,)."""

    adjusted_period: Ints  # the season that the lag families take out, or 1
    n_dates: Ints  # of the smoother's window
    n_validation: Ints  # the last of those: lag families fit them, and set the weights
    step_length: Ints  # in seconds, or 0 if unknown
    is_year: Bools  # (B, P): of each period

    @property
    def kinds(self) -> list[Ints]:
        """What the series of a batch must have in common."""
        own = [self.adjusted_period, self.n_dates, self.n_validation, self.step_length]
        return [*super().kinds, *own]

    @property
    def shortest_period(self) -> Ints:
        """That of the seasons of which a series has two cycles, or 1."""
        return np.where(self.adjusted_period > 1, self.periods[:, 0], 1)

    @property
    def shared_periods(self) -> tuple[int, ...]:
        """The periods of series that have the same ones, with any `Year` marked."""
        marked = zip(super().shared_periods, self.is_year[0], strict=False)
        return tuple(Year(period) if is_year else period for period, is_year in marked)

    @property
    def place(self) -> int | None:
        """Where the adjusted period stands among those of a batch."""
        sp = int(self.adjusted_period[0])
        return self.shared_periods.index(sp) if sp > 1 else None


ROWS = "rows 1"  # the sums of the smoother's regression, by step


@dataclass(frozen=True)
class Sums:
    """Arrays by what they sum, for which frequency, and for which step or period.

    A key opens with a name that ends in a version, which rises when the meaning of its
    sums changes.
    """

    by_key: dict[tuple, Floats] = field(default_factory=dict)

    def __add__(self, other: "Sums") -> "Sums":
        shared = self.by_key.keys() & other.by_key.keys()
        added = {key: self.by_key[key] + other.by_key[key] for key in shared}
        return Sums(self.by_key | other.by_key | added)


@dataclass(frozen=True)
class Pool:
    """The sums of one frequency: a step's length in seconds, and the periods."""

    sums: Sums
    frequency: tuple[int, tuple[int, ...]]

    @property
    def last_step(self) -> int:
        """The longest step that has sums, or 0."""
        return max((key[-1] for key in self.sums.by_key if key[0] == ROWS), default=0)

    def key(self, name: str, *detail: object) -> tuple:
        """Return the key under which to lend."""
        return name, *self.frequency, *detail

    def get(self, name: str, *detail: object) -> Floats | None:
        """Return what has been lent, if anything."""
        return self.sums.by_key.get(self.key(name, *detail))

    def all(self, name: str) -> dict[tuple, Floats]:
        """Return all that has been lent under a name, by its detail."""
        start = self.key(name)
        found = self.sums.by_key.items()
        return {key[len(start) :]: x for key, x in found if key[: len(start)] == start}


@dataclass(frozen=True)
class Training:
    """The series as they were given, and what the adjustments so far have left."""

    given: Batch
    rest: Batch  # of the last dates
    plan: AveragingPlan
    pool: Pool
    limits: Limits
    drivers: Drivers

    def with_rest(self, rest: Batch) -> "Training":
        """Return the data that the next part sees."""
        return self if rest is self.rest else replace(self, rest=rest)

    @property
    def step_length(self) -> int:
        """In seconds, or 0 if unknown."""
        return int(self.plan.step_length[0])

    @property
    def n_dates(self) -> int:
        """The length of the window."""
        return int(self.plan.n_dates[0])

    @property
    def n_validation(self) -> int:
        """The length of the validation window, on which errors are compared."""
        return int(self.plan.n_validation[0])

    @property
    def n_origins(self) -> int:
        """The dates of that window which the batch has."""
        return min(self.n_validation, self.rest.values.shape[1])

    @cached_property
    def validation(self) -> Batch:
        """The rest on those dates."""
        return self.rest.tail(self.n_validation)

    @cached_property
    def series_type(self) -> SeriesType:
        """That of the values as given."""
        return SeriesType.of(as_given(self.given, self.rest, self.n_dates))

    @cached_property
    def scaler(self) -> Scaler:
        """The units of the rest."""
        return Scaler.of(self.rest.tail(self.n_dates), self.series_type, self.n_dates)

    @cached_property
    def features(self) -> SmoothedFeatures:
        """Those of the rest."""
        return SmoothedFeatures.of(Window.of(self.rest, self.scaler))


def as_given(given: Batch, rest: Batch, n_dates: int) -> Batch:
    """Return the last values as they were given, less those missing in the rest."""
    given, rest = given.tail(n_dates), rest.tail(n_dates)
    return replace(given, values=np.where(rest.observed, given.values, np.nan))
