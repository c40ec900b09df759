"""The table of what an averager's regressors and holidays add to its forecasts."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._averager.model import Average
from skur._fitted.contract import Forecast
from skur._fitted.fit import BatchQuery, Fit
from skur._series.batch import Future


@dataclass(frozen=True)
class EffectsQuestion:
    """Asks for each forecast's baseline, each regressor's effect, and the holidays'.

    A model has a part for every dummy and every lag of a regressor. The answer adds
    those up, so that it has one column for each column of X as the user gave it.
    """

    spread = False

    summing: Floats  # (the model's parts, the answer's columns): ones and zeros

    @classmethod
    def of(cls, fit: Fit) -> "EffectsQuestion":
        """Match the parts of `Average.effects` with the columns of the answer."""
        encoding, n_lags = fit.history.encoding, fit.strategy.exog_lags.count
        names = list(encoding.levels)
        sources = np.array([names.index(name) for name in encoding.sources], int)
        baseline, holidays = 0, len(names) + 1
        column_of_part = np.r_[1 + sources.repeat(n_lags + 1), holidays, baseline]
        return cls(np.eye(len(names) + 2)[column_of_part])

    @property
    def n_columns(self) -> int:
        """The number of columns in the answer."""
        return self.summing.shape[1]

    def answer(
        self,
        answers: Floats,
        query: BatchQuery[Average],
        future: Future | None,
        which: Bools,
        dates: Ints,
    ) -> Forecast:
        """Write the chosen pairs' effects, and return the forecasts, their sums."""
        parts = query.model.effects(query.history, future)
        by_pair = parts[query.owner[which], :, dates[which]]
        summed = (
            np.nan_to_num(by_pair) @ self.summing + 0.0
        )  # the sum turns -0.0 to 0.0
        is_missing = np.isnan(by_pair) @ self.summing > 0
        answers[query.rows[which]] = np.where(is_missing, np.nan, summed)
        return Forecast.of_points(parts.sum(axis=1))


def effect_labels(regressors: list[Hashable], has_holidays: bool) -> list[Hashable]:
    """Return distinct labels for the baseline, each regressor, and any holidays.

    A regressor whose name is taken by the baseline or the holidays gets a suffix.
    """
    holidays = ["holidays"] if has_holidays else []
    reserved = ["baseline", *holidays]
    labels = []
    for name in regressors:
        label = name
        if name in reserved:
            while label in regressors:
                label = f"{label}_regressor"
        labels.append(label)
    return ["baseline", *labels, *holidays]
