"""Forecasts from weighted candidates, and their variances. A choice has weight one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    chunks,
    last_true,
    ratio,
    weighted_sum,
)
from skur._algebra.linalg import ar_filter, ma_weights, product, whiten
from skur._ar.equations import weighted_equations
from skur._ar.least_squares import (
    DIRECT,
    PLUGIN,
    Regression,
    overlapping_regressions,
    reference_weights,
)
from skur._ar.paper import Candidates, best_first_score, comparable
from skur._ar.plugin import iterate
from skur._ar.products import step_chunks
from skur._ar.rows import direct_rows, lag_coefficients, regressor_vector, scorable
from skur._ar.sample import Sample
from skur._fitted.contract import Equations, Forecast, Model
from skur._series.batch import Batch, Future

# A score that is worse by 4 h / n of the best has 1 / e of its plausibility. With less,
# intervals ignore that another order was nearly chosen. With more, poor fits count.
TEMPERATURE = 4.0
_BUDGET = 2**21  # regressors copied at a time

_NEGLIGIBLE = 1e-12  # a weight below this could only spread the other fit's overflow


class WeightedCandidates(Model, Protocol):
    """A model whose forecast gives weights to the candidates of F lag families."""

    @property
    def families(self) -> tuple[Candidates, ...]:
        """The candidates of each family."""

    @property
    def weights(self) -> Floats:
        """Each candidate's weight among all the families: (B, S, F, 2, K)."""


def lags_in_use(model: WeightedCandidates, step_index: Ints) -> Floats:
    """Average the one-step fits of the orders used at each series' step: (B, K)."""
    weights = model.weights[np.arange(len(step_index)), step_index].sum(axis=2)
    lags = [
        lag_coefficients(family.one_step.coefficients, family.sample.max_order)
        for family in model.families
    ]
    return weighted_sum(weights[..., None], np.stack(lags, axis=1), axis=(1, 2))


def plausibility(scores: Floats, prior: Floats | Bools, n_over_h: Floats) -> Floats:
    """Weight the candidates by ``prior * exp(-n (score / best - 1) / (4 h))``.

    `n_over_h` is (B, S). Each step's weights, (B, S, 2, K), sum to 1.
    """
    scores = comparable(scores, prior > 0)
    best = scores.min(axis=(2, 3), keepdims=True)
    excess = np.where(scores > best, ratio(scores, best, otherwise=np.inf) - 1, 0.0)
    weights = prior * np.exp(-n_over_h[..., None, None] * excess / TEMPERATURE)
    return weights / weights.sum(axis=(2, 3), keepdims=True)


@dataclass(frozen=True)
class LagFamily:
    """One family of candidates with two sets of weights, (B, S, 2, K) each."""

    candidates: Candidates
    shares: Floats  # in the forecast
    plausibility: Floats  # in its variance: how plausible each candidate remains

    @property
    def families(self) -> tuple[Candidates, ...]:
        """The candidates, as the only family."""
        return (self.candidates,)

    @property
    def weights(self) -> Floats:
        """The shares, with an axis for the family."""
        return self.shares[:, :, None]

    @property
    def response_lags(self) -> Floats:
        """The lag coefficients of the weighted one-step model: (B, K)."""
        return lag_coefficients(self._one_step_model, self.candidates.sample.max_order)

    def forecast(self, history: Batch, future: Future, spread: bool) -> Forecast:
        """Forecast each step, with its distribution if `spread` is set."""
        units = self.candidates.sample.units
        mean, variance = self.moments(history, future, spread)
        if variance is None:
            return Forecast.of_points(units.restore(mean))
        lasting = 1 - np.fmin(ratio(self._shock_variance, variance, 1.0), 1.0)
        sd = np.sqrt(variance) * units.scale
        return Forecast(units.restore(mean), sd, self.dof, lasting)

    def moments(
        self, history: Batch, future: Future, spread: bool
    ) -> tuple[Floats, Floats | None]:
        """Return the forecasts and, if asked, their variances, in the sample's units.

        The variance is ``sum_c p_c (variance_c + (forecast_c - forecast)^2)``, where p
        is each candidate's plausibility. So it includes their disagreement.
        """
        sample, candidates = self._sample(history), self.candidates
        origin = Origin.of(sample, future, candidates.steps, self._one_step_model)
        changes = self._changes(origin)
        change = weighted_sum(self.shares, changes, axis=(2, 3))
        mean = origin.level[:, None] + change
        if not spread:
            return mean, None
        variances = (changes - change[..., None, None]) ** 2
        variances[:, :, PLUGIN] += plugin_variance(candidates, origin)
        variance = weighted_sum(self.plausibility, variances, axis=(2, 3))
        return mean, variance + self._direct_variance.at(origin)

    def candidate_forecasts(self, history: Batch, future: Future) -> Floats:
        """Return the forecast of every candidate, in the data's units: (B, S, 2, K)."""
        sample, steps = self._sample(history), self.candidates.steps
        origin = Origin.of(sample, future, steps, self._one_step_model)
        changes = self._changes(origin)
        levels = origin.level[:, None] + changes.reshape(len(changes), -1)
        return sample.units.restore(levels).reshape(changes.shape)

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date one step ahead, by the orders whose lags are there."""
        sample, one_step = self._sample(history), self.candidates.one_step
        rows = direct_rows(sample, np.array([1]))
        n_series, n_dates = sample.level.shape
        mean, variance, dof = np.full((3, n_series, n_dates), np.nan)
        for origins in chunks(n_dates - 1, n_series * rows.width, _BUDGET):
            dates = slice(origins.start + 1, origins.stop + 1)
            has_lags = sample.usable_order[:, None, origins] >= np.c_[sample.orders]
            weights = np.where(has_lags, self._order_shares[..., None], 0.0)
            has_exog = sample.exog_known[:, dates] & sample.held_known[:, origins]
            total = np.where(has_exog, weights.sum(axis=1), 0.0)
            changes = one_step.coefficients @ rows.regressors(origins)
            for out, by_order in (
                (mean, sample.level[:, None, origins] + changes),
                (variance, one_step.variance[..., None]),
                (dof, one_step.dof[..., None]),
            ):
                out[:, dates] = ratio(weighted_sum(weights, by_order, 1), total, np.nan)
        sd = np.sqrt(variance) * sample.units.scale
        return Forecast(sample.units.restore(mean), sd, dof, np.zeros_like(sd))

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write each step's forecast as an equation."""
        return weighted_equations(self.candidates, self.shares, history, future)

    @cached_property
    def _direct_variance(self) -> "DirectVariance":
        """The variances of the direct candidates, summed by their plausibility."""
        return DirectVariance.of(self.candidates, self.plausibility[:, :, DIRECT])

    @cached_property
    def dof(self) -> Floats:
        """The degrees of freedom of each step's forecast: (B, S)."""
        plugin = self.candidates.one_step.dof[:, None]
        direct = self._direct_variance.dof  # NaN where no direct fit is plausible
        dofs = np.broadcast_arrays(plugin, np.where(np.isnan(direct), plugin, direct))
        return weighted_sum(self.shares, np.stack(dofs, axis=2), axis=(2, 3))

    @cached_property
    def _one_step_model(self) -> Floats:
        """The weighted one-step coefficients: (B, m)."""
        coefficients = self.candidates.one_step.coefficients
        return weighted_sum(self._order_shares[..., None], coefficients, axis=1)

    @cached_property
    def _shock_variance(self) -> Floats:
        """The variance due to future shocks, ``sigma^2 sum_{i<h} b_i^2``: (B, S)."""
        one_step, steps = self.candidates.one_step, self.candidates.steps
        weights = ma_weights(self.response_lags, steps[-1])
        squares = np.cumsum(weights**2, axis=1)[:, steps - 1]
        return weighted_sum(self._order_shares, one_step.variance, 1)[:, None] * squares

    @property
    def _order_shares(self) -> Floats:
        """Each order's share at step 1, where the methods coincide: (B, K)."""
        return self.shares[:, 0].sum(axis=1)

    def _sample(self, history: Batch) -> Sample:
        """Prepare `history` in the units of the fit."""
        sample = self.candidates.sample
        return sample if history is sample.batch else replace(sample, batch=history)

    def _changes(self, origin: "Origin") -> Floats:
        """Return each candidate's forecast of ``x_{n+h} - x_n``: (B, S, 2, K)."""
        candidates, changes = self.candidates, np.full(self.shares.shape, np.nan)
        path = iterate(
            candidates.one_step.coefficients.mT,
            origin.regressors[..., None],
            origin.moving[..., None],
            candidates.sample.batch.n_held,
        )
        iterated = np.stack([change for _, change in path], axis=1)
        changes[:, :, PLUGIN] = iterated[:, candidates.steps - 1]
        n_direct = candidates.direct.shape[1]
        regressors = origin.direct[:, :n_direct, None]
        changes[:, :n_direct, DIRECT] = np.vecdot(candidates.direct, regressors)
        return changes


@dataclass(frozen=True)
class WithPossibleUnitRoot(LagFamily):
    """A family whose variance allows that least squares underestimates a root near 1.

    ``variance = (1 - w) v + w (v_u + (f_u - f)^2)``, where f_u and v_u come from the
    same forecaster with the root imposed, and w is the plausibility of its best
    one-step score. The forecast f stays as it is, and so does step 1, whose
    least squares interval is right.
    """

    fit_with_root: Callable[[], LagFamily]
    c_n: Floats

    def moments(
        self, history: Batch, future: Future, spread: bool
    ) -> tuple[Floats, Floats | None]:
        """Return the family's own forecasts, and the mixed variance."""
        mean, variance = super().moments(history, future, spread)
        if variance is None or len(self.candidates.steps) == 1:
            return mean, variance
        other_mean, other_variance = self._with_root.moments(history, future, spread)
        assert other_variance is not None
        own, other = (
            family.candidates.sample.units for family in (self, self._with_root)
        )
        gap = other_mean - mean + (other.center - own.center) / own.scale
        excess = gap**2 + other_variance - variance
        is_counted = np.isfinite(excess) & (self._weight > _NEGLIGIBLE)
        is_counted[:, 0] = False
        return mean, variance + self._weight * np.where(is_counted, excess, 0.0)

    @cached_property
    def _with_root(self) -> LagFamily:
        """The same forecaster with a unit root imposed, fitted when first needed."""
        return self.fit_with_root()

    @cached_property
    def _weight(self) -> Floats:
        """The unit root's weight, ``1 / (1 + exp(n (s_u / s - 1) / 4))``: (B, 1)."""
        free, imposed = (
            best_first_score(family.candidates.one_step, self.c_n)
            for family in (self, self._with_root)
        )
        excess = np.where(free == imposed, 0.0, ratio(imposed, free, np.inf) - 1)
        return expit(-self.candidates.sample.n_observed * excess / TEMPERATURE)[:, None]


@dataclass(frozen=True)
class Origin:
    """The end of each series, in the sample's units."""

    level: Floats  # (B,): x_n
    regressors: Floats  # (B, m): w_n, with the exogenous columns of step 1
    moving: Floats  # (B, H, c): see `Sample.moving_columns`; NaN where X is unknown
    direct: Floats  # (B, S, m): w_n, with the columns of each target date
    n_filled: Ints  # (B,): dates since the last observation

    @classmethod
    def of(
        cls, history: Sample, future: Future, steps: Ints, model: Floats
    ) -> "Origin":
        """Read the end of `history`; the (B, m) one-step `model` fills its gaps."""
        batch, terms = history.batch, history.terms
        newest_first = _with_gaps_filled(history, model)[:, ::-1]
        lags = newest_first[:, : history.max_order]
        exog = history.units.standardize_exog(future.exog).mT
        slip, end = batch.slip(terms.sp, future), batch.end[:, None]
        deterministic = terms.columns(end + np.arange(1, exog.shape[1] + 1), slip).mT
        regressors = regressor_vector(exog[:, 0], deterministic[:, 0], lags)
        moving = np.concatenate([exog[..., batch.n_held :], deterministic], axis=2)

        direct = np.repeat(regressors[:, None], len(steps), axis=1)
        direct[..., : history.n_exog] = exog[:, steps - 1]
        moved_back = terms.columns(end + 1, slip[:, steps - 1]).mT
        direct[..., history.n_exog : history.width(0)] = moved_back
        n_filled = batch.observed[:, ::-1].argmax(axis=1)
        return cls(lags[:, 0], regressors, moving, direct, n_filled)


def _with_gaps_filled(history: Sample, model: Floats) -> Floats:
    """Return the series with one-step forecasts in the gaps that the last lags need."""
    order, observed = history.max_order, history.batch.observed
    if (history.depth[:, -1] >= order).all():
        return history.level

    series, dates = np.arange(len(model)), np.arange(observed.shape[1])
    first = observed.argmax(axis=1)
    last_complete = np.maximum(last_true(history.depth >= order)[:, -1], first)
    to_fill = ~observed & (dates > last_complete[:, None])
    # A regressor that is missing at such a date keeps its last known value.
    known = history.exog_known & np.roll(history.held_known, 1, axis=1)
    exog_dates = np.maximum(last_true(known), 0)

    level = history.level.copy()
    for date in np.flatnonzero(to_fill.any(axis=0)):
        lag_dates = np.maximum(date - 1 - np.arange(order), first[:, None])
        regressors = regressor_vector(
            history.exog[series, :, exog_dates[:, date]],
            history.deterministic[..., date - 1],
            level[series[:, None], lag_dates],
        )
        forecast = level[:, date - 1] + np.einsum("bm,bm->b", model, regressors)
        level[:, date] = np.where(to_fill[:, date], forecast, level[:, date])
    return level


def plugin_variance(candidates: Candidates, origin: Origin) -> Floats:
    """Return the variance of each order's plug-in forecast: (B, S, K).

    The formula is ``sigma^2 (sum_{i<h} b_i^2 + g' S^-1 g)``, all from that order.
    ``g = sum_{i<h} b_i (the regressors of step h - i)`` is the forecast's gradient.
    """
    sample, steps, one_step = candidates.sample, candidates.steps, candidates.one_step
    lags = lag_coefficients(one_step.coefficients, sample.max_order)
    reach = steps + origin.n_filled[:, None]
    noise = _squares_before(ma_weights(lags, reach.max()), reach)

    estimation = np.empty_like(noise)
    for fit in one_step.fits:
        models = fit.coefficients[:, 0].mT
        first = origin.regressors[:, : models.shape[1], None].repeat(models.shape[2], 2)
        path = iterate(models, first, origin.moving[..., None], sample.batch.n_held)
        regressors = np.stack([regressors for regressors, _ in path])
        gradient = ar_filter(lags[:, None, fit.places], regressors)[steps - 1]
        whitened = fit.factor[:, 0] @ gradient.transpose(1, 3, 2, 0)
        estimation[..., fit.places] = (whitened**2).sum(axis=2).mT
    return one_step.variance[:, None] * (noise + estimation)


@dataclass(frozen=True)
class DirectVariance:
    """The direct candidates' variances, weighted and summed, for any origin w.

    Each is its h-step residual variance plus ``sigma^2 w' S^-1 Z S^-1 w``.
    """

    candidates: Candidates
    total_weight: Floats  # (B, S)
    residual: Floats  # (B, S)
    estimation: Floats  # (B, S', m, m): the sum of weight times S^-1 Z S^-1
    dof: Floats  # (B, S, K)

    @classmethod
    def of(cls, candidates: Candidates, weights: Floats) -> "DirectVariance":
        """Sum over the orders by (B, S, K) weights."""
        n_series, n_fitted, _, width = candidates.direct.shape
        last_used = np.flatnonzero(weights.any(axis=(0, 2))).max(initial=-1)
        n_used = min(int(last_used) + 1, n_fitted)
        variance, dof = np.full((2, *weights.shape), np.nan)
        estimation = np.zeros((n_series, n_used, width, width))

        for chunk, fit, middle in whitened_overlaps(candidates, n_used):
            size = fit.factor.shape[-1]
            matrices = product(fit.factor.mT, product(middle, fit.factor))
            of_group = weights[:, chunk, fit.places, None, None]
            estimation[:, chunk, :size, :size] += weighted_sum(of_group, matrices, 2)
            variance[:, chunk, fit.places] = fit.variance
            dof[:, chunk, fit.places] = fit.dof
        residual = weighted_sum(weights, variance, axis=2)
        return cls(candidates, weights.sum(axis=2), residual, estimation, dof)

    def at(self, origin: Origin) -> Floats:
        """Return the weighted variance of forecasts from `origin`: (B, S)."""
        sample, steps = self.candidates.sample, self.candidates.steps
        one_step, n_used = self.candidates.one_step, self.estimation.shape[1]
        extra, regressors = np.zeros_like(self.residual), origin.direct[:, :n_used]
        extra[:, :n_used] = np.vecdot(
            regressors, (self.estimation @ regressors[..., None])[..., 0]
        )
        if origin.n_filled.any():
            reach = steps + origin.n_filled[:, None]
            # Each date that was filled in after the last value adds one more shock.
            weights = reference_weights(sample, one_step, reach.max())
            squares = np.cumsum(weights**2, axis=1)
            filled = np.take_along_axis(squares, reach - 1, 1) - squares[:, steps - 1]
            extra += self.total_weight * filled
        variance = np.maximum(self.residual + one_step.variance[:, -1:] * extra, 0.0)
        return np.where(self.total_weight > 0, variance, 0.0)


def whitened_overlaps(
    candidates: Candidates, n_steps: int
) -> Iterator[tuple[slice, Regression, Floats]]:
    """Yield the first `n_steps` in chunks, with their direct fits and ``F Z F'``.

    With ``F'F = S^-1``, that is the middle of ``S^-1 Z S^-1``. At steps too long to
    score Z has too few rows, and its bound ``(sum |b_i|)^2 S`` stands in.
    """
    sample = candidates.sample
    for chunk in step_chunks(sample, 0, n_steps):
        steps = candidates.steps[chunk]
        ma = reference_weights(sample, candidates.one_step, int(steps[-1]))
        bound = np.cumsum(np.abs(ma), axis=1)[:, steps - 1, None] ** 2
        unscored = ~scorable(sample, steps)
        for fit, overlap in overlapping_regressions(sample, steps, ma):
            identity = np.eye(fit.factor.shape[-1])
            middle = whiten(fit.factor, whiten(fit.factor, overlap.gram).mT)
            middle *= overlap.correction[..., None, None]
            middle[unscored] = bound[unscored][..., None, None] * identity
            yield chunk, fit, middle


def _squares_before(weights: Floats, reach: Ints) -> Floats:
    """Return ``sum_{i<reach} b_i^2``: (B, K, H) and (B, S) -> (B, S, K)."""
    totals = np.cumsum(weights**2, axis=-1).mT
    return np.take_along_axis(totals, reach[..., None] - 1, axis=1)
