"""Ask a fit for all that the quantiles of running totals depend on."""

from collections.abc import Callable

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._fitted.distribution import Forecast
from skur._fitted.fit import Solved
from skur._fitted.prediction import Question
from skur._fitted.total_quantiles import (
    TABULATED_PROBABILITIES,
    StepForecasts,
    running_total_quantiles,
)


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

    def fill(answers: Floats, forecast: Forecast, solved: Solved, which: Bools) -> None:
        """Write down each step's number, mean, lasting share and quantiles."""
        steps = solved.steps[solved.step_index[which]]
        answers[solved.rows[which]] = np.column_stack(
            [steps, forecast.mean, forecast.lasting, forecast.quantiles(probabilities)]
        )
        lags_by_batch.append((solved.series, solved.model.response_lags))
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
