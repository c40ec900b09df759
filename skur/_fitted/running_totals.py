"""Quantiles of the running totals of forecasts.

The steps of a series move together as in `paths.py`. Sums of Student forecasts then
have a formula, and other sums are simulated. Every series is driven by the same fixed
shocks, so its result depends on nothing but its own forecasts. Only a few series' paths
are in memory at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from skur._algebra.arrays import Bools, Floats, Ints, chunks, interpolated
from skur._fitted.contract import Forecast
from skur._fitted.fit import BatchQuery
from skur._fitted.paths import normal_scores
from skur._fitted.prediction import Question

# Each step's distribution is tabulated at these normal scores, and interpolated between
# them, which is far quicker than inverting it for every draw. One draw in 16,000 lies
# outside, and takes the outermost quantile.
_SCORES = np.linspace(-4.0, 4.0, 33)
TABULATED_PROBABILITIES = ndtr(_SCORES)

# With normal errors, this many paths place a 5% quantile to within about 2% of its
# distance from the mean (root mean square). The time grows in proportion.
_USUAL_PATHS = 1000
# A rarer quantile gets more paths, so that this many lie beyond it. With fewer it is
# noisy, and more cost time and memory.
_PATHS_IN_TAIL = 20
_VALUES_AT_A_TIME = 2**18  # 2 MB of paths, to stay near the processor's cache
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples fill the unit interval most evenly


def quantiles_of_running_totals(
    answer: Callable[[Question], Floats], n_series: int, alpha: Floats
) -> Floats:
    """Return the quantiles of each series' running totals: (series, steps, alpha).

    `answer` puts a question to a fit, for equally many steps ahead of every series.
    The totals are formed only when all steps are in, because the steps of one series
    may be answered by several models.
    """
    probabilities = np.r_[alpha, TABULATED_PROBABILITIES]
    lags_by_batch: list[tuple[Ints, Floats]] = []
    distributions: set[type] = set()

    def fill(
        answers: Floats, forecast: Forecast, query: BatchQuery, which: Bools
    ) -> None:
        """Write down each step's number, mean, lasting share and quantiles."""
        steps = query.steps[query.step_index[which]]
        answers[query.rows[which]] = np.column_stack(
            [steps, forecast.mean, forecast.lasting, forecast.quantiles(probabilities)]
        )
        lags_by_batch.append((query.series, query.model.response_lags))
        distributions.add(type(forecast))

    n_columns = 3 + len(probabilities)
    answers = answer(Question(fill, n_columns)).reshape(n_series, -1, n_columns)
    highest_order = max(lags.shape[1] for _, lags in lags_by_batch)
    response_lags = np.zeros((n_series, highest_order))
    for series, lags in lags_by_batch:
        response_lags[series, : lags.shape[1]] = lags
    forecasts = StepForecasts(
        steps=answers[..., 0].astype(np.int64),
        mean=answers[..., 1],
        lasting=answers[..., 2],
        quantiles=answers[..., 3 : 3 + len(alpha)],
        tabulated=answers[..., 3 + len(alpha) :],
        response_lags=response_lags,
        is_student=distributions == {Forecast},
    )
    return running_total_quantiles(forecasts, alpha)


@dataclass(frozen=True)
class StepForecasts:
    """The distributions of H steps of B series, and what makes steps move together."""

    mean: Floats  # (B, H)
    quantiles: Floats  # (B, H, A): at the probabilities that the caller asks for
    tabulated: Floats  # (B, H, G): the quantiles at `TABULATED_PROBABILITIES`
    steps: Ints  # (B, H): as the model counts them, ascending
    lasting: Floats  # (B, H): see `Forecast.lasting`
    response_lags: Floats  # (B, K): see `Model.response_lags`
    is_student: bool  # whether all the distributions are Student's


def paths_needed(probability: float) -> int:
    """Return the number of paths that are simulated for one quantile."""
    tail = min(probability, 1 - probability)
    return max(_USUAL_PATHS, round(_PATHS_IN_TAIL / tail))


def running_total_quantiles(forecasts: StepForecasts, alpha: Floats) -> Floats:
    """Return the quantiles of the sums of the first 1, 2, ..., H steps: (B, H, A)."""
    # The formula costs as much as one path for each step.
    if forecasts.is_student and forecasts.mean.shape[1] < _USUAL_PATHS:
        return _student_quantiles(forecasts)

    quantiles = np.empty_like(forecasts.quantiles)
    path_counts = np.array([paths_needed(probability) for probability in alpha])
    for n_paths in np.unique(path_counts).tolist():
        chosen = path_counts == n_paths
        quantiles[..., chosen] = _simulated_quantiles(forecasts, alpha[chosen], n_paths)

    # The first step's quantiles are known exactly. Its error of simulation is taken out
    # of all steps, so that the bounds of a series that is never negative never fall.
    quantiles = forecasts.quantiles[:, :1] + (quantiles - quantiles[:, :1])

    # A skewed step's distribution need not have the forecast as its mean, and such gaps
    # add up. If the steps' own intervals hold their forecasts, so must the total's.
    total_mean = forecasts.mean.cumsum(axis=1)[..., None]
    summed_quantiles = forecasts.quantiles.cumsum(axis=1)
    upper = np.maximum(quantiles, np.minimum(total_mean, summed_quantiles))
    lower = np.minimum(quantiles, np.maximum(total_mean, summed_quantiles))
    quantiles = np.where(alpha > 0.5, upper, lower)

    ascending = np.argsort(alpha)
    quantiles[..., ascending] = np.sort(quantiles, axis=-1)  # so that none cross
    return quantiles


def _student_quantiles(forecasts: StepForecasts) -> Floats:
    """Return the quantiles of the running totals of Student forecasts, by a formula.

    The steps share one estimate of the noise, so their sums are Student too. The
    distances from the forecasts to a quantile then combine as standard deviations do.
    """
    n_series, horizon = forecasts.mean.shape
    # A path for each shock on its own shows how much of that shock every step holds.
    n_shocks = 1 + int(forecasts.steps.max())
    unit_shocks = np.eye(n_shocks)
    distances = forecasts.quantiles - forecasts.mean[..., None]
    total_distances = np.empty_like(distances)
    for series in chunks(n_series, horizon * n_shocks, _VALUES_AT_A_TIME):
        loadings = _normal_paths(forecasts, series, unit_shocks)
        for column in range(distances.shape[-1]):
            of_totals = (distances[series, :, column, None] * loadings).cumsum(axis=1)
            total_distances[series, :, column] = np.sqrt(
                np.vecdot(of_totals, of_totals)
            )
    sides = np.sign(distances.cumsum(axis=1))
    return forecasts.mean.cumsum(axis=1)[..., None] + sides * total_distances


def _simulated_quantiles(
    forecasts: StepForecasts, alpha: Floats, n_paths: int
) -> Floats:
    """Simulate running totals, a few series at a time, and return their quantiles."""
    n_series, horizon = forecasts.mean.shape
    shocks = _evenly_spread_shocks(int(forecasts.steps.max()), n_paths)
    # The i-th smallest of N values estimates the quantile at (i + 1/2) / N.
    place = alpha * n_paths - 0.5
    below = np.floor(place).astype(np.int64)
    quantiles = np.empty((n_series, horizon, len(alpha)))
    for series in chunks(n_series, horizon * n_paths, _VALUES_AT_A_TIME):
        scores = _normal_paths(forecasts, series, shocks)
        scores.clip(_SCORES[0], _SCORES[-1], out=scores)
        totals = interpolated(forecasts.tabulated[series], _SCORES, scores)
        for step in range(1, horizon):  # much quicker than cumsum along this axis
            totals[:, step] += totals[:, step - 1]
        totals.sort(axis=-1)
        low, high = totals[..., below], totals[..., below + 1]
        quantiles[series] = low + (place - below) * (high - low)
    return quantiles


@dataclass(frozen=True)
class _CommonShocks:
    """A stand-in for `Shocks` that gives every series the same draws."""

    values: Floats  # (1 + H, N)

    def draw(self, series: slice, horizon: int, n_paths: int) -> Floats:
        """Return one shock for the error of the fit, then one a step: (1 + H, b, N)."""
        n_series = series.stop - series.start
        return self.values[: 1 + horizon, None].repeat(n_series, axis=1)


def _normal_paths(forecasts: StepForecasts, series: slice, shocks: Floats) -> Floats:
    """Return the normal scores that (1 + H, N) shocks give some series: (b, H, N)."""
    steps = forecasts.steps[series]
    n_series, horizon = steps.shape
    n_paths = shocks.shape[1]
    paths = np.empty((n_series * horizon, n_paths))
    for rows, columns, scores in normal_scores(
        forecasts.response_lags[series],
        _CommonShocks(shocks),
        np.arange(n_series).repeat(horizon),
        steps.ravel(),
        forecasts.lasting[series].ravel(),
        n_paths,
    ):
        paths[rows, columns] = scores
    return paths.reshape(n_series, horizon, n_paths)


@lru_cache(maxsize=1)
def _evenly_spread_shocks(horizon: int, n_paths: int) -> Floats:
    """Return (1 + H, N) standard normal shocks whose running sums are evenly spread.

    Each row holds the same N normal quantiles. They are dealt to the paths in the order
    of the paths' sums so far, by a low-discrepancy sequence, so that high and low paths
    alike get shocks of every size. This is known as array-RQMC. It gives the accuracy
    of about twice as many shuffled draws. No row depends on the horizon.
    """
    normal_quantiles = ndtri((np.arange(n_paths) + 0.5) / n_paths)
    lattice = np.arange(n_paths) * _GOLDEN_RATIO
    offsets = np.random.default_rng(0).random(1 + horizon)
    shocks = np.empty((1 + horizon, n_paths))
    sums = np.zeros(n_paths)
    for row, offset in zip(shocks, offsets, strict=True):
        paths_by_sum = np.argsort(sums, kind="stable")
        paths_by_shock = paths_by_sum[np.argsort((lattice + offset) % 1)]
        row[paths_by_shock] = normal_quantiles
        sums += row
    return shocks
