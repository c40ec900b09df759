"""Warnings of an averager's forecasts that are guesses."""

from typing import ClassVar

import numpy as np

from skur._algebra.arrays import Floats
from skur._ar.cautions import LagCautions
from skur._ar.sample import Terms
from skur._averager.model import Average
from skur._fitted.fit import BatchQuery, Fit
from skur._warnings import warn


class AveragerCautions(LagCautions):
    """Adds recent jumps, and regressors far outside the range seen in training."""

    how_to_stabilize = "Use a log transform, a lower max_order or fewer steps."
    how_to_get_rows: ClassVar[str] = (
        "Give it more data, or set pool=True to learn from related series."
    )

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit, Terms())
        self._ages_of_doubt = np.zeros(len(fit.history.names), np.int64)
        self._is_far = np.zeros_like(self._has_parted)  # by series and regressor

    def examine(self, query: BatchQuery[Average], mean: Floats) -> None:
        """Also note the jumps that may well pass, and the far values of X."""
        super().examine(query, mean)
        model, series = query.model, query.series
        furthest = np.where(query.is_asked, query.steps, 0).max(axis=1)
        np.maximum.at(
            self._ages_of_doubt, series, model.age_of_doubt(query.history, furthest)
        )
        if self._is_far.size:
            self._is_far[series] |= model.far_regressors(query.future, query.is_asked)

    def warn(self) -> None:
        """Also warn of those jumps, and of each such regressor."""
        super().warn()
        panel, ages = self._fit.history, self._ages_of_doubt
        if len(series := np.flatnonzero(ages)):
            date = panel.date(series[0], 1 - ages[series[0]])
            problem = (
                f"jumped at {date}, too lately to tell if that will last, so its "
                "forecast is a guess between the old level and the new. If the values "
                "since then are wrong or will not recur, correct them or set them to "
                "NaN."
            )
            warn(panel.names.warning(series, "recent_jump", problem))
        for column in np.flatnonzero(self._is_far.any(axis=0)):
            problem = (
                f"has a value of regressor {panel.exog_columns[column]!r} far outside "
                "the range seen in training, so its effect is a guess along a straight "
                "line. Check that value and its unit."
            )
            series = np.flatnonzero(self._is_far[:, column])
            warn(panel.names.warning(series, "far_exog", problem))
