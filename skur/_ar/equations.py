"""A forecast written out as one equation in the levels and the data's units."""

from dataclasses import dataclass, replace

import numpy as np

from skur._algebra.arrays import Floats, Ints, ratio, weighted_sum, windows
from skur._algebra.linalg import ma_weights
from skur._ar.least_squares import DIRECT, PLUGIN
from skur._ar.paper import Candidates
from skur._ar.rows import lag_coefficients
from skur._ar.sample import Sample, Terms
from skur._fitted.contract import Equations
from skur._series.batch import Batch, Future

FIRST_STEP = np.array([1])


@dataclass(frozen=True)
class LevelCoefficients:
    """Each step's regression in the levels, with X at a single date."""

    lags: Floats  # (B, S, K)
    deterministic: Floats  # (B, S, d), on the target date
    exog: Floats  # (B, S, q)

    @classmethod
    def of(
        cls,
        sample: Sample,
        steps: Ints,
        coefficients: Floats,
        known: Floats | float = 1.0,
    ) -> "LevelCoefficients":
        """Convert (B, S, m) coefficients on w_j, or else errors in such coefficients.

        The regressions are of ``x_{j+h} - x_j``, so the first lag gains the `known`
        coefficient: 1 in a whole regression, and 0 in an error.
        """
        terms, units, level = sample.terms, sample.units, sample.width(0)
        lags = lag_coefficients(coefficients, sample.max_order, known)
        lags = np.where(terms.has_lag(sample.max_order), lags, 0.0)
        exog_units = ratio(units.scale, units.exog_scale[..., 0])
        exog = coefficients[..., : sample.n_exog] * exog_units[:, None]

        deterministic = (
            coefficients[..., sample.n_exog : level] * units.scale[..., None]
        )
        for index, step in enumerate(steps):  # w_j has them at the date after j
            deterministic[:, index] = deterministic[:, index] @ terms.shift(1 - step)
        centring = coefficients[..., level] * units.center
        centring += (exog * units.exog_center.mT).sum(axis=2)
        deterministic -= centring[..., None] * terms.intercept
        return cls(lags, deterministic, exog)

    def as_direct(self, terms: Terms, steps: Ints) -> Equations:
        """Write out the direct forecasts, each of which reads X at its own step."""
        exog = np.zeros((*self.exog.shape, steps[-1]))
        for index, step in enumerate(steps):
            exog[:, index, :, step - 1] = self.exog[:, index]
        return Equations(self.lags, self.deterministic, exog, terms.names)


@dataclass(frozen=True)
class PlugInEquations:
    """The steps to which a one-step regression is iterated, and their calendar."""

    terms: Terms
    steps: Ints
    end: Ints  # (B,): the position of the origin
    slip: Ints  # (B, H): see `Batch.slip`

    @classmethod
    def of(
        cls, candidates: Candidates, history: Batch, future: Future
    ) -> "PlugInEquations":
        """Prepare to iterate from the end of `history`."""
        terms = candidates.sample.terms
        return cls(terms, candidates.steps, history.end, history.slip(terms.sp, future))

    def weights(self, one_step: LevelCoefficients) -> Floats:
        """Return the moving-average weights b of a one-step regression: (B, H)."""
        return ma_weights(one_step.lags[:, 0], self.steps[-1])

    def equations(self, one_step: LevelCoefficients, weights: Floats) -> Equations:
        """Write out the plug-in forecasts of a one-step regression with `weights` b.

        Whatever is known at the origin and enters the regression at step h - i acts on
        step h with the weight b_i. The result is linear in either argument.
        """
        lags = self._lags(one_step.lags[:, 0], weights)
        deterministic = self._deterministic(one_step.deterministic[:, 0], weights)
        exog = self._exog(one_step.exog[:, 0], weights)
        return Equations(lags, deterministic, exog, self.terms.names)

    def _lags(self, lags: Floats, weights: Floats) -> Floats:
        """Return ``sum_t b_{h-t} a_{l+t-1}`` for each step h and lag l: (B, S, K)."""
        order = lags.shape[1]
        newest_weights = windows(weights, 1 - order, order)[:, ::-1, self.steps - 1]
        return newest_weights.mT @ windows(lags, 0, order)

    def _exog(self, slopes: Floats, weights: Floats) -> Floats:
        """Return ``b_{h-t}`` times the slopes, for X at each step t: (B, S, q, H)."""
        n_series, horizon = weights.shape
        if not slopes.size:
            return np.zeros((n_series, len(self.steps), 0, horizon))
        age = self.steps[:, None] - np.arange(1, horizon + 1)
        response = np.where(age >= 0, weights[:, np.maximum(age, 0)], 0.0)
        return slopes[:, None, :, None] * response[:, :, None]

    def _deterministic(self, coefficients: Floats, weights: Floats) -> Floats:
        """Sum the terms of all steps on the way, as terms of the target: (B, S, d)."""
        one_date_back = self.terms.shift(-1)
        by_age = [coefficients]
        for _ in range(1, weights.shape[1]):
            by_age.append(by_age[-1] @ one_date_back)
        sums = np.cumsum(weights[..., None] * np.stack(by_age, axis=1), axis=1)
        correction = self._slip_correction(coefficients, weights)
        return sums[:, self.steps - 1] + correction[..., None] * self.terms.intercept

    def _slip_correction(self, coefficients: Floats, weights: Floats) -> Floats:
        """Return the constant that makes up for a holiday on the way: (B, S).

        An equation reads its dummies at the target date alone, and so counts the
        seasons back from there. That is wrong for the steps before the calendar slips.
        """
        correction = np.zeros((len(weights), len(self.steps)))
        if (self.slip == self.slip[:, :1]).all():
            return correction
        for index, step in enumerate(self.steps):
            positions = self.end[:, None] + np.arange(1, step + 1)
            actual = self.terms.columns(positions, self.slip[:, :step])
            assumed = self.terms.columns(positions, self.slip[:, step - 1, None])
            by_date = np.einsum("bd,bdt->bt", coefficients, actual - assumed)
            correction[:, index] = np.vecdot(by_date, weights[:, step - 1 :: -1])
        return correction


def weighted_equations(
    candidates: Candidates, shares: Floats, history: Batch, future: Future
) -> Equations:
    """Sum the equations of the candidates by their (B, S, 2, K) shares."""
    direct = direct_regressions(candidates, shares[:, :, DIRECT])
    total = direct.as_direct(candidates.sample.terms, candidates.steps)
    iteration = PlugInEquations.of(candidates, history, future)
    for place in np.flatnonzero(shares[:, :, PLUGIN].any(axis=(0, 1))).tolist():
        one_step = one_step_regression(candidates, place)
        plugin = iteration.equations(one_step, iteration.weights(one_step))
        total = added(total, weighted(plugin, shares[:, :, PLUGIN, place]))
    return total


def one_step_regression(candidates: Candidates, place: int) -> LevelCoefficients:
    """Return the one-step regression of the order at `place` among the candidates."""
    coefficients = candidates.one_step.coefficients[:, [place]]
    return LevelCoefficients.of(candidates.sample, FIRST_STEP, coefficients)


def direct_regressions(candidates: Candidates, shares: Floats) -> LevelCoefficients:
    """Sum the direct regressions of all orders by their (B, S, K) shares."""
    n_series, n_fitted, *other_axes = candidates.direct.shape
    unfitted = np.full((n_series, shares.shape[1] - n_fitted, *other_axes), np.nan)
    by_order = np.concatenate([candidates.direct, unfitted], axis=1)
    coefficients = weighted_sum(shares[..., None], by_order, axis=2)
    total_share = shares.sum(axis=2)
    return LevelCoefficients.of(
        candidates.sample, candidates.steps, coefficients, total_share
    )


def added(first: Equations, second: Equations) -> Equations:
    """Add two sets of equations, term by term."""
    return replace(
        first,
        lags=first.lags + second.lags,
        deterministic=first.deterministic + second.deterministic,
        exog=first.exog + second.exog,
    )


def weighted(equations: Equations, shares: Floats) -> Equations:
    """Multiply equations by (B, S) shares. One without a share may have overflowed."""

    def times(part: Floats, factor: Floats) -> Floats:
        """Multiply, and give zero where the factor is zero."""
        return factor * np.where(factor > 0, part, 0.0)

    return replace(
        equations,
        lags=times(equations.lags, shares[..., None]),
        deterministic=times(equations.deterministic, shares[..., None]),
        exog=times(equations.exog, shares[..., None, None]),
    )
