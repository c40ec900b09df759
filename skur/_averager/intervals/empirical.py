"""The distribution around the combination's forecasts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._algebra.arrays import (
    Floats,
    Ints,
    ahead,
    count_true,
    ratio,
    sums_by_position,
)
from skur._algebra.smoothing import carried, exponential_mean, lagged
from skur._averager.adjust.adjustment import Adjustments, Estimate
from skur._averager.combine import Errors
from skur._averager.inputs.bounds import Bounds
from skur._averager.inputs.calendar import positions_in_cycle
from skur._averager.inputs.training import Training
from skur._averager.inputs.window import Scaler, root_slope
from skur._averager.intervals.distribution import EmpiricalForecast
from skur._averager.intervals.past_errors import ErrorScale, PastErrors
from skur._averager.members.member import ByStep
from skur._fitted.contract import Forecast
from skur._series.batch import Batch


@dataclass(frozen=True)
class IntervalInputs:
    """Where N forecasts start from, and which dates they are for."""

    recent: Batch  # y in the validation window
    dates: Ints  # (N,) or (1,): the origins, counted back from that window's end at -1
    phases: Ints  # (B, P, N): of the targets
    bounds: Bounds  # of the targets
    scaler: Scaler


@dataclass(frozen=True)
class EmpiricalIntervals(ByStep):
    """Quantiles of past errors, shrunk toward the lag families' Student quantiles."""

    version = "empirical intervals 4"
    # The past errors' size, and their shape, count half at so many independent errors.
    # With fewer, intervals follow chance. With more, they keep the models' faults.
    own_size_rows = 3.0
    own_shape_rows = 20.0  # the n at which their shape counts half
    # The variance of n independent errors is times 1 + 9 / n. With less, the intervals
    # of short series miss too often. With more, they are needlessly wide.
    small_sample = 9.0
    # Each error adds under one degree of freedom, since a series' spread drifts. With
    # more, the tails are too thin. With less, the outer quantiles lie far out.
    dof_per_error = 0.4
    least_dof = 3.0  # of the Student shape, so that its variance is finite
    # A past outlier or shift counts as at most so many usual errors. With less, the
    # next one is a surprise. With more, one event widens every interval.
    largest_jump = 4.0
    # The degrees of freedom that a pool's size of errors is worth. With fewer, a new
    # series trusts its first few errors. With more, a calm one gets the pool's width.
    pooled_dof = 3.0
    # All steps share this part of the past errors' correlation. With less, the
    # intervals of totals are too narrow. With more, they are too wide.
    shared_correlation = 0.5
    # The memory, per date, of the share of values at the floor. With a shorter one, the
    # lower bound flickers. With a longer one, old zeros hold it down.
    floor_memory = 0.97

    errors: PastErrors
    pooled_sd: Floats  # (B, S): in units of z; zero unless a pool suggests one

    @classmethod
    def fit(cls, errors: Errors, adjustments: Adjustments, data: Training) -> Self:
        """Describe the errors from the origins of the validation window."""
        recent = cls.recent_values(adjustments, data.n_validation)
        errors_of_y = cls._errors_of_y(errors, adjustments, data.scaler)
        past = PastErrors.of(errors_of_y, ErrorScale.of(recent, data.scaler))
        return cls(past, errors.pooled_sd + np.zeros_like(past.size))

    @staticmethod
    def recent_values(adjustments: Adjustments, n_dates: int) -> Batch:
        """Return the last values of y, by which volatility and the floor are judged.

        The outliers are left out, or a run that is over would widen the intervals.
        """
        recent, (outliers, _) = (
            adjustments.uncertain_values(n_dates),
            adjustments.set_aside,
        )
        return replace(recent, values=recent.values - outliers[:, -n_dates:])

    def around(
        self, estimate: Estimate, lags: Forecast, origins: IntervalInputs
    ) -> Forecast:
        """Give (B, N) forecasts their distribution. `lags` is the lag families' own."""
        mean, unit = estimate.mean, origins.scaler.unit
        n_errors = self.errors.n_effective
        scale = ErrorScale.of(origins.recent, origins.scaler)
        offset = scale.offset * unit

        def for_each_forecast(by_step: Floats) -> Floats:
            """Repeat what is known by step, or by series, for each forecast."""
            return np.broadcast_to(by_step, mean.shape + by_step.shape[2:])

        model_sd, model_dof = self._model_sd_and_dof(lags, unit)
        model_sd = model_sd * estimate.factor
        model_sd *= root_slope(mean, mean + model_sd, offset)
        past_sd = self._past_sd(scale, origins) * unit
        past_dof = np.maximum(
            np.rint(n_errors * self.dof_per_error) + 1, self.least_dof
        )
        # Where gaps leave the lag families no variance, the past errors carry on alone.
        is_alone = ~(np.isfinite(model_sd) & (model_dof > 0)) & (n_errors > 1)
        sd = self._blended_sd(np.where(is_alone, past_sd, model_sd), past_sd)
        sd_below, sd_above = np.hypot(sd, self._sides_in_roots(estimate, offset))
        # A jump lasts or passes for all steps together.
        jumps, chances = estimate.jumps, estimate.chances
        of_jumps = np.hypot.reduce(
            jumps * np.sqrt(chances * (1 - chances)), initial=0.0
        )
        of_jumps *= root_slope(mean, mean + of_jumps, offset)
        share_of_jumps = ratio(of_jumps, np.hypot(of_jumps, sd_above)) ** 2
        lasting = self._lasting(np.nan_to_num(lags.lasting))
        floor_share = self._share_at_floor(origins)
        return EmpiricalForecast(
            mean=origins.bounds.clip(mean),
            sd=sd_above,
            sd_below=sd_below,
            dof=np.where(is_alone, past_dof, np.minimum(past_dof, model_dof)),
            lasting=lasting + share_of_jumps * (1 - lasting),
            shape=for_each_forecast(self.errors.shape),
            shape_weight=for_each_forecast(n_errors / (n_errors + self.own_shape_rows)),
            offset=for_each_forecast(offset),
            bounds=origins.bounds.pinned(estimate.factor == 0, mean),
            floor_probability=floor_share * self._floor_factor(origins, scale),
            jumps=np.moveaxis(jumps, 0, -1),
            chances=np.moveaxis(chances, 0, -1),
        )

    @classmethod
    def _errors_of_y(
        cls, errors: Errors, adjustments: Adjustments, scaler: Scaler
    ) -> Errors:
        """Turn errors of the adjusted series into errors of y.

        The outliers and level shifts that were set aside count too, as more may come.
        A date that is zero by rule has no error to count.
        """
        values, steps, n_origins = errors.values, errors.steps, errors.values.shape[2]
        factor = adjustments.past_factor[:, -n_origins:]
        if (factor != 1).any():
            values = values * ahead(factor, steps)
        outliers, shifts = adjustments.set_aside[..., -n_origins:]
        if outliers.any() or shifts.any():
            level = shifts.cumsum(axis=1) / scaler.unit
            jumps = ahead(outliers / scaler.unit + level, steps) - level[:, None]
            usual = np.sqrt(ratio(np.vecdot(values, values), count_true(errors.known)))
            has_error = adjustments.uncertain_values(n_origins).observed
            sizes = np.where(has_error, [outliers, shifts], np.nan) / scaler.unit
            bound = cls._largest_error(usual, *sizes)[..., None]
            values = values + jumps.clip(-bound, bound)
        is_certain = ahead(adjustments.structural_zeros[:, -n_origins:], steps)
        known = errors.known & ~is_certain
        return replace(errors, values=np.where(known, values, 0.0), known=known)

    @classmethod
    def _largest_error(cls, usual: Floats, outliers: Floats, shifts: Floats) -> Floats:
        """Return the most that an outlier or a shift adds to errors of a (B, S) size.

        The largest event may never come again, and is limited to a few usual errors.
        But the size of the second largest has been reached twice, and counts in full.
        """
        begins_run = lagged(carried(outliers), 1) == 0
        sizes = np.nan_to_num(np.abs(np.where(begins_run, outliers, 0.0) + shifts))
        second_largest = np.sort(sizes)[:, -2:].min(axis=1, keepdims=True)
        return np.maximum(cls.largest_jump * usual, second_largest)

    @staticmethod
    def _sides_in_roots(estimate: Estimate, offset: Floats) -> list[Floats]:
        """Convert the adjustments' spread below and above to the scale of roots."""
        mean, sd = estimate.mean, estimate.sd
        return [
            sd * root_slope(mean - sd, mean, offset),
            sd * root_slope(mean, mean + sd, offset),
        ]

    def _model_sd_and_dof(self, lags: Forecast, unit: Floats) -> tuple[Floats, Floats]:
        """Return the standard deviation that the models imply, and its dof: (B, N).

        The lag families' deviation and the pool's are averaged by degrees of freedom.
        """
        pooled_sd = self.pooled_sd * unit
        pooled_dof = np.where(pooled_sd > 0, self.pooled_dof, 0.0)
        has_only_pool = (pooled_sd > 0) & ~(lags.sd > 0)
        lags_dof = np.where(has_only_pool, 0.0, np.fmax(lags.dof, 0.0))
        sd = _geometric_mean(lags.sd, lags_dof, pooled_sd, pooled_dof)
        return sd, np.ceil(lags_dof + pooled_dof)

    def _past_sd(self, scale: ErrorScale, origins: IntervalInputs) -> Floats:
        """Return the standard deviation that past errors imply, in units of z: (B, N).

        It follows each origin's volatility and each target's seasonal position.
        """
        errors = self.errors
        volatility = scale.volatility()[:, origins.dates]
        positions = positions_in_cycle(origins.phases, scale.cycle)[..., None]
        seasonal = np.take_along_axis(errors.seasonal_factors, positions, axis=2)
        inflation = np.sqrt(1 + self.small_sample / np.maximum(errors.n_effective, 1.0))
        return errors.size * volatility * seasonal[..., 0] * inflation

    def _blended_sd(self, model_sd: Floats, past_sd: Floats) -> Floats:
        """Blend the models' standard deviation with that of past errors: (B, N).

        Past errors count more as their number grows. The models know of errors that
        have not been seen yet.
        """
        n_errors = self.errors.n_effective
        sd = _geometric_mean(model_sd, self.own_size_rows, past_sd, n_errors)
        # A few errors can all be zero by chance, and so would a geometric mean be.
        return np.maximum(sd, model_sd / (1 + n_errors / self.own_size_rows) ** 2)

    def _lasting(self, of_lags: Floats) -> Floats:
        """Return the share of the variance that all steps of a path have in common.

        The lag families' own share is raised by the correlation of past errors. Only
        part of that counts, since the paths' own shocks already join nearby steps.
        """
        of_errors = self.shared_correlation * self.errors.correlation
        return 1 - (1 - of_lags) * (1 - of_errors)

    def _share_at_floor(self, origins: IntervalInputs) -> Floats:
        """Return how often each series was lately at its floor, at each origin."""
        recent, floor = origins.recent, origins.bounds.floor[:, :1]
        is_at_floor = np.where(recent.observed, recent.values == floor, np.nan)
        share = exponential_mean(is_at_floor, self.floor_memory)
        return np.nan_to_num(share[:, origins.dates])

    def _floor_factor(self, origins: IntervalInputs, scale: ErrorScale) -> Floats:
        """Return how much rarer the floor is at each target's position: (B, N).

        The factor is at most 1. The zeros of closed Sundays say nothing of Mondays, but
        the zeros of an intermittent series do, so its factor is 1.
        """
        recent, floor = origins.recent, origins.bounds.floor[:, :1]
        is_at_floor = recent.values == floor
        n_at_floor = sums_by_position(is_at_floor, scale.positions, scale.cycle)
        n_values = sums_by_position(recent.observed, scale.positions, scale.cycle)
        overall_share = ratio(n_at_floor.sum(axis=1), n_values.sum(axis=1))[:, None]
        factors = (ratio(n_at_floor, overall_share) + 1) / (n_values + 1)
        is_intermittent = origins.scaler.series_type.is_intermittent
        factors = np.where(is_intermittent, 1.0, np.minimum(factors, 1.0))
        positions = positions_in_cycle(origins.phases, scale.cycle)
        return np.take_along_axis(factors, positions, axis=1)


def _geometric_mean(
    first: Floats, first_weight: Floats | float, second: Floats, second_weight: Floats
) -> Floats:
    """Return the weighted geometric mean, or `first` if neither has any weight."""
    share = ratio(second_weight, first_weight + second_weight)
    return first ** (1 - share) * second**share
