"""The distribution around a combination's forecasts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import (
    Floats,
    Ints,
    ahead,
    count_true,
    ratio,
    sums_by_slot,
)
from skur._core.algebra.smoothing import exponential_mean
from skur._core.averager.adjust.adjustment import Adjustments, Estimate
from skur._core.averager.combine import Errors
from skur._core.averager.inputs.bounds import Bounds
from skur._core.averager.inputs.calendar import base_slots
from skur._core.averager.inputs.training import Training, as_given
from skur._core.averager.inputs.window import Scaler, root_slope
from skur._core.averager.intervals.distribution import EmpiricalForecast
from skur._core.averager.intervals.past_errors import PastErrors, SqrtTransform
from skur._core.averager.members.member import ByStep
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

    version = "empirical intervals 2"
    own_size_rows = 3.0  # independent errors at which their size counts half
    own_shape_rows = 20.0  # and their shape
    small_sample = 6.0  # few errors understate: the variance grows by 6 / their number
    dof_per_error = (
        0.4  # a series' spread drifts, so its errors tell less than they seem
    )
    largest_jump = 4.0  # root mean squares, to which one that was set aside is cut
    least_dof = 3.0  # of the Student shape that they shrink toward
    borrowed_rows = 3.0  # degrees of freedom that a pool's noise is worth
    floor_memory = 0.97  # of the recent share of values at the floor

    errors: PastErrors
    borrowed_sd: Floats  # (B, S): zero unless a pool suggests one

    @classmethod
    def fit(cls, errors: Errors, adjustments: Adjustments, data: Training) -> Self:
        """Describe the errors from the origins of the validation window."""
        recent = as_given(data.given, data.rest, data.n_validation)
        roots = SqrtTransform.of(recent, data.scaler)
        past = PastErrors.of(cls._in_y(errors, adjustments, data.scaler), roots)
        return cls(past, errors.borrowed_sd + np.zeros_like(past.size))

    def around(self, estimate: Estimate, lags: Forecast, origins: Origins) -> Forecast:
        """Give (B, N) forecasts their distribution.

        Its size is a weighted geometric mean of the past errors' and the lag families'
        standard deviation, which knows of errors not yet seen.
        """
        mean, n, unit = estimate.mean, self.errors.n_effective, origins.scaler.unit
        roots = SqrtTransform.of(origins.recent, origins.scaler)
        offset = roots.offset * unit
        modelled, modelled_dof = self._modelled(lags, unit)
        modelled = modelled * estimate.factor
        modelled *= root_slope(mean, mean + modelled, offset)
        own = self._own_size(roots, origins) * unit
        sd = _geometric(modelled, own, n, self.own_size_rows)
        # A few errors can all be zero by chance, and so would a geometric mean be.
        sd = np.maximum(sd, modelled / (1 + n / self.own_size_rows) ** 2)
        sd = np.hypot(sd, estimate.sd * root_slope(mean, mean + estimate.sd, offset))

        def for_each(part: Floats) -> Floats:
            return np.broadcast_to(part, mean.shape + part.shape[2:])

        return EmpiricalForecast(
            mean=origins.bounds.clip(mean),
            sd=sd,
            dof=np.minimum(
                np.maximum(np.rint(n * self.dof_per_error) + 1, self.least_dof),
                modelled_dof,
            ),
            lasting=self._lasting(np.nan_to_num(lags.lasting)),
            shape=for_each(self.errors.shape),
            own_weight=for_each(n / (n + self.own_shape_rows)),
            offset=for_each(offset),
            bounds=origins.bounds.pinned(estimate.factor == 0, mean),
            at_floor=self._share_at_floor(origins)
            * self._floor_by_slot(origins, roots),
            jump=estimate.jump,
            chance=estimate.chance,
        )

    @classmethod
    def _in_y(cls, errors: Errors, adjustments: Adjustments, scaler: Scaler) -> Errors:
        """Turn errors in the rest into errors in y, whose jumps may come again."""
        values, steps, last = errors.values, errors.steps, -errors.values.shape[2]
        if ((factor := adjustments.past_factor[:, last:]) != 1).any():
            values = values * ahead(factor, steps)
        if (sizes := adjustments.set_aside[..., last:]).any():
            outliers, level = sizes[0] / scaler.unit, sizes[1].cumsum(1) / scaler.unit
            jumps = (ahead(outliers + level, steps) - level[:, None]) * errors.known
            size = np.sqrt(ratio(np.vecdot(values, values), count_true(errors.known)))
            bound = cls.largest_jump * size[..., None]
            values = values + jumps.clip(-bound, bound)
        return replace(errors, values=values)

    def _lasting(self, of_lags: Floats) -> Floats:
        """Let steps move together as far as neighbouring errors have."""
        return 1 - (1 - of_lags) * (1 - self.errors.correlation)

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

    def _floor_by_slot(self, origins: Origins, roots: SqrtTransform) -> Floats:
        """Compare that share in each date's slot with the overall one: (B, N).

        The zeros of closed Sundays say nothing of Mondays. Intermittent ones do.
        """
        recent, floor = origins.recent, origins.bounds.floor[:, :1]
        n_at_floor, n = (
            sums_by_slot(flags, roots.slots, roots.cycle)
            for flags in (recent.values == floor, recent.observed)
        )
        overall = ratio(n_at_floor.sum(axis=1), n.sum(axis=1))[:, None]
        factors = (ratio(n_at_floor, overall) + 1) / (n + 1)
        is_random = origins.scaler.series_type.is_intermittent
        factors = np.where(is_random, 1.0, factors.clip(max=1.0))
        return np.take_along_axis(factors, base_slots(origins.phases, roots.cycle), 1)


def _geometric(
    first: Floats, second: Floats, weight: Floats, against: Floats | float
) -> Floats:
    """Return the geometric mean with `weight` on `second`, `against` on `first`."""
    share = weight / np.maximum(weight + against, 1e-300)
    return first ** (1 - share) * second**share
