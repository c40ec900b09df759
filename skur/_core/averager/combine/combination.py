"""Fit the smoother family, and find its share beside the lag families."""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ahead, chunks, count_true, ratio
from skur._core.averager.combine.weights import Errors
from skur._core.averager.inputs.features import Summaries
from skur._core.averager.intervals.past_errors import ErrorShape, Roots
from skur._core.averager.members.lags.families import Mixture
from skur._core.averager.members.ridge import N_FOLDS, SmootherRows
from skur._core.averager.method import Recipe
from skur._core.averager.pooling import Pool
from skur._core.data.batch import Batch

ORIGINS_AT_A_TIME = 2**18  # origins of all series and steps that are solved together


@dataclass(frozen=True)
class Stack:
    """For each step, (B, S): the regression, and what each member's share is.

    The forecast is ``(1 - a - b) lags + a (level + coefficients' columns) + b naive``.
    """

    coefficients: Floats  # (B, S, m): the series' own and the pool's, by their shares
    regression_share: Floats  # a
    naive_share: Floats  # b
    errors: ErrorShape
    pooled_size: Floats  # of errors, as the panel suggests; zero if it does not

    def of_steps(self, index: Ints) -> "Stack":
        """Pick steps."""
        return _by_field(lambda part: part[:, index], self)


@dataclass(frozen=True)
class Stacking:
    """One batch's data, without the regressors' effect, and its fitted lag families."""

    judged: Batch  # the last dates, on which the members' errors are compared
    summaries: Summaries
    roots: Roots  # of the same dates, with the regressors' effect
    lags: Mixture
    pool: Pool
    recipe: Recipe

    def stack(self, steps: Ints) -> Stack:
        """Solve each step on its own. Those that have no rows all come out alike."""
        n_series, n_dates = self.summaries.level.shape
        reach = max(n_dates, self.pool.last_step + 1)
        n_distinct = min(int(np.searchsorted(steps, reach)) + 1, len(steps))
        parts = [
            self._solve(steps, some)
            for some in chunks(n_distinct, n_series * n_dates, ORIGINS_AT_A_TIME)
        ]
        joined = _by_field(lambda *arrays: np.concatenate(arrays, axis=1), *parts)
        return joined.of_steps(np.minimum(np.arange(len(steps)), n_distinct - 1))

    def _solve(self, all_steps: Ints, some: slice) -> Stack:
        """Blend in one member after another, each by the errors of the blend so far."""
        steps, recipe, window = all_steps[some], self.recipe, self.summaries.window
        n_judged = self.judged.values.shape[1]
        judged, n = slice(-n_judged, None), window.n_observed
        z = window.z[:, judged]
        actual = np.where(ahead(~np.isnan(z), steps), ahead(z, steps), np.nan)

        # The lag families' errors are in the sample, which flatters their indices.
        hidden = recipe.index_optimism * self.lags.season.n_fitted
        n_values = self.judged.observed.sum(axis=1, keepdims=True)
        optimism = np.sqrt(1 + hidden / np.maximum(n_values, 1))
        misses = actual - window.gauge.apply(self.lags.past(self.judged, some))
        errors = Errors.of(misses * optimism[..., None], steps)

        rows = SmootherRows.of(self.summaries, steps, recipe)
        coefficients, past = rows.fit(recipe, n_judged)
        square = count_true(rows.origins) ** 2 / errors.overlap  # of effective rows
        prior = recipe.most_smoother * square / (square + recipe.half_smoother_rows**2)
        doubt = recipe.smoother_doubt * prior
        share, errors = errors.blended_with(actual - past, prior, doubt, recipe)

        naive_share = pooled_size = np.zeros_like(share)
        if self.summaries.naive is not None:
            clocks = ahead(window.clocks[..., judged], steps)
            past = self.summaries.seasonal_naive(judged, clocks)
            naive_share, errors = errors.blended_with(
                actual - past, 0.0, recipe.naive_doubt, recipe
            )
            share = share * (1 - naive_share)

        if (found := self.pool.regression(rows)) is not None:
            pooled, trust, size = found
            pooled_size = size * self.pool.usual_unit(window.gauge) * (trust > 0)
            trust = trust * (n >= max(2 * min(window.periods, default=0), 3))
            prior = trust * recipe.most_pooled / (1 + n / recipe.half_pooled_rows)
            past = rows.forecasts([pooled] * N_FOLDS, n_judged)
            taken, errors = errors.blended_with(
                actual - past, prior, trust * recipe.pooled_doubt, recipe
            )
            share, naive_share = share + taken * (1 - share), naive_share * (1 - taken)
            coefficients += ratio(taken, share)[..., None] * (pooled - coefficients)

        shape = ErrorShape.of(errors, self.roots, recipe)
        return Stack(coefficients, share, naive_share, shape, pooled_size)


def _by_field(function: Any, *parts: Any) -> Any:
    """Apply a function to the matching arrays of dataclasses of one kind."""
    if not is_dataclass(parts[0]):
        return function(*parts)
    names = [field.name for field in fields(parts[0])]
    columns = ([getattr(part, name) for part in parts] for name in names)
    kind: Any = type(parts[0])
    return kind(*(_by_field(function, *column) for column in columns))
