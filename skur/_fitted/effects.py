"""What an averager's drivers add to its forecasts."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Floats
from skur._core.averager.model import Average
from skur._core.data.batch import Batch, Future
from skur._core.forecasts.contract import Model
from skur._core.forecasts.distribution import Forecast
from skur._fitted.fit import Fit
from skur._fitted.prediction import Question


@dataclass(frozen=True)
class _Decomposed(Forecast):
    parts: Floats  # (B, S, q + 2): see `Average.effects`


def effects(fit: Fit) -> Question:
    """Ask for the baseline, and the effects of X's given columns and of holidays."""
    encoding = fit.history.encoding
    names, n_lags = list(encoding.levels), fit.strategy.exog_lags.count
    sources = np.array([names.index(name) for name in encoding.sources], int)
    places = np.r_[1 + sources.repeat(n_lags + 1), len(names) + 1, 0]
    summing = np.eye(len(names) + 2)[places]

    def decomposed(model: Model, history: Batch, future: Future | None) -> Forecast:
        if not isinstance(model, Average):
            raise ValueError(
                "This forecaster was saved by a release that did not tell effects "
                "apart. Fit it again to see them."
            )
        parts = model.effects(history, future).mT
        return _Decomposed(**vars(Forecast.of_points(parts.sum(axis=2))), parts=parts)

    def read(forecast: Forecast) -> Floats:
        assert isinstance(forecast, _Decomposed)
        summed = np.nan_to_num(forecast.parts) @ summing + 0.0  # never -0.0
        return np.where(np.isnan(forecast.parts) @ summing, np.nan, summed)

    asked = Question.of(read, len(names) + 2, spread=False)
    return replace(asked, instead=decomposed)
