"""One batch as the parts are fitted to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skur._core.averager.inputs.bounds import Limits
from skur._core.averager.inputs.drivers import Drivers
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.inputs.plan import AveragingPlan
from skur._core.averager.inputs.pool import Pool
from skur._core.averager.inputs.series_type import SeriesType
from skur._core.averager.inputs.window import Scaler, Window
from skur._core.data.batch import Batch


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
