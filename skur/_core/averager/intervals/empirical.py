"""The distribution around a combination's forecasts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.algebra.smoothing import exponential_mean
from skur._core.averager.combine.weights import Errors
from skur._core.averager.inputs.bounds import Bounds
from skur._core.averager.inputs.by_step import ByStep
from skur._core.averager.inputs.periods import base_slots
from skur._core.averager.inputs.training import Training
from skur._core.averager.inputs.window import Scaler
from skur._core.averager.intervals.distribution import EmpiricalForecast
from skur._core.averager.intervals.past_errors import PastErrors, SqrtTransform
from skur._core.averager.intervals.square_root import root_slope
from skur._core.data.batch import Batch
from skur._core.forecasts.distribution import Forecast


@dataclass(frozen=True)
class Origins:
    """Where N forecasts start from, and what they are for."""

    recent: Batch  # the validation window of the history, as it was given
    dates: Ints  # (N,) or (1,): counted back from its end, which is -1
    phases: Ints  # (B, P, N): of the dates forecast
    bounds: Bounds
    scaler: Scaler


@dataclass(frozen=True)
class EmpiricalIntervals(ByStep):
    """Quantiles of past errors, shrunk toward the lag families' Student ones."""

    version = "empirical intervals 1"
    own_size_rows = 3.0  # independent errors at which their size counts half
    own_shape_rows = 20.0  # and their shape
    small_sample = 4.0  # few errors understate: the variance grows by 4 / their number
    least_dof = 3.0  # of the Student shape that they shrink toward
    borrowed_rows = 3.0  # degrees of freedom that a pool's noise is worth
    floor_memory = 0.97  # of the recent share of values at the floor

    errors: PastErrors
    borrowed_sd: Floats  # (B, S): zero unless a pool suggests one

    @classmethod
    def fit(cls, errors: Errors, data: Training) -> Self:
        """Describe the errors from the origins of the validation window."""
        roots = SqrtTransform.of(data.given.tail(data.n_validation), data.scaler)
        past = PastErrors.of(errors, roots)
        return cls(past, errors.borrowed_sd + np.zeros_like(past.size))

    def around(self, mean: Floats, lags: Forecast, origins: Origins) -> Forecast:
        """Give (B, N) forecasts their distribution.

        Its size is a weighted geometric mean of the past errors' and the lag families'
        standard deviation, which knows of errors not yet seen.
        """
        n, unit = self.errors.n_effective, origins.scaler.unit
        roots = SqrtTransform.of(origins.recent, origins.scaler)
        offset = roots.offset * unit
        modelled, modelled_dof = self._modelled(lags, unit)
        modelled *= root_slope(mean, mean + modelled, offset)
        own = self._own_size(roots, origins) * unit
        sd = _geometric(modelled, own, n, self.own_size_rows)
        # A few errors can all be zero by chance, and so would a geometric mean be.
        sd = np.maximum(sd, modelled / (1 + n / self.own_size_rows) ** 2)

        def for_each(part: Floats) -> Floats:
            return np.broadcast_to(part, mean.shape + part.shape[2:])

        return EmpiricalForecast(
            mean=origins.bounds.clip(mean),
            sd=sd,
            dof=np.minimum(np.maximum(np.rint(n) + 1, self.least_dof), modelled_dof),
            lasting=np.nan_to_num(lags.lasting),
            shape=for_each(self.errors.shape),
            own_weight=for_each(n / (n + self.own_shape_rows)),
            offset=for_each(offset),
            bounds=origins.bounds,
            at_floor=for_each(self._share_at_floor(origins)),
        )

    def _modelled(self, lags: Forecast, unit: Floats) -> tuple[Floats, Floats]:
        """Return the lag families' deviation and degrees of freedom, with a pool's."""
        pooled = self.borrowed_sd * unit
        lent = np.where(pooled > 0, self.borrowed_rows, 0.0)
        only_pooled = (lent > 0) & ~(lags.sd > 0)
        dof = np.where(only_pooled, 0.0, np.fmax(lags.dof, 0.0))
        return _geometric(lags.sd, pooled, lent, dof), np.ceil(dof + lent)

    def _own_size(self, roots: SqrtTransform, origins: Origins) -> Floats:
        """Return that of past errors, for each origin's volatility and date's slot."""
        errors, volatility = self.errors, roots.volatility()[:, origins.dates]
        slots = base_slots(origins.phases, roots.cycle)[..., None]
        factor = np.take_along_axis(errors.slot_factors, slots, axis=2)[..., 0]
        inflation = np.sqrt(1 + self.small_sample / np.maximum(errors.n_effective, 1.0))
        return errors.size * volatility * factor * inflation

    def _share_at_floor(self, origins: Origins) -> Floats:
        """Return how often the series has lately been at its floor, at each origin."""
        recent, floor = origins.recent, origins.bounds.floor[:, :1]
        is_at_floor = np.where(recent.observed, recent.values == floor, np.nan)
        share = exponential_mean(is_at_floor, self.floor_memory)
        return np.nan_to_num(share[:, origins.dates])


def _geometric(
    first: Floats, second: Floats, weight: Floats, against: Floats | float
) -> Floats:
    """Return the geometric mean with `weight` on `second`, `against` on `first`."""
    share = weight / np.maximum(weight + against, 1e-300)
    return first ** (1 - share) * second**share
