"""The selector, with its penalty chosen by a backtest."""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skur._algebra.arrays import Floats, Ints
from skur._ar.penalty_search import (
    PAPER_PENALTY,
    FoldScores,
    Search,
    SearchedSelection,
)
from skur._ar.strategy import Selection
from skur._checks import non_negative
from skur._fitted.fit import Fit
from skur._series.panel import Panel
from skur._series.rows.dummies import Encoding
from skur._warnings import warn
from skur.forecasters._inputs import request_of
from skur.forecasters._least_squares import LeastSquaresAR
from skur.forecasters._scoring import (
    Backtest,
    averages_series,
    checked_metric,
    checked_splitter,
)
from skur.forecasters.selector import MultistepSelector

_DEFAULT_STEPS = np.arange(1, 13)
# Every fold of every series is scored at each penalty, so a million take minutes.
_MAX_PENALTIES = 10_000


class MultistepSelectorCV(MultistepSelector):
    """`MultistepSelector`, with the penalty that forecasts best in a backtest.

    One fit for each fold gives the forecasts at every penalty. The selector is then
    fitted to all the data with the best. A panel or a table shares one penalty,
    and a table's `totals` keep 2.

    Parameters
    ----------
    penalties : list of float or None, default None
        The values to try for the c in ``C_n = c ln(n) / n``; of equal scores the first
        wins. None tries every range between the breakpoints, and of equal scores takes
        the one nearest the paper's 2. A list may hold up to 10,000.
    cv : sktime splitter or None, default None
        The folds. None spreads ten origins over the second half of each series, and
        scores the steps given to `fit`, or else 1 to 12, up to a quarter of the length.
    scoring : sktime metric or None, default None
        A metric of point forecasts. None is the mean absolute scaled error. A metric is
        called for each series and fold, which is slower on a large panel.
    max_order, method, trend, sp, unit_root, exog_lags
        As in `MultistepSelector`.

    Attributes
    ----------
    best_penalty_ : float
        The penalty in use. It is 2, with a warning, if no series is long enough.
    cv_results_ : pandas.DataFrame
        Each ``penalty`` tried, and its ``score``: the mean over folds and series. On
        the whole path a range is given by its middle, or by 2 if it holds that.

    Notes
    -----
    Given `penalties`, `cv` and `scoring`, the scores and the choice are those of
    sktime's ``ForecastingGridSearchCV``. A fold too short to fit is left out, as is a
    value that is missing or lacks its X. `update` searches again if it refits.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from skur import MultistepSelectorCV
    >>> search = MultistepSelectorCV([0.5, 2, 8]).fit(load_lynx(), fh=5)
    >>> search.cv_results_.round(2)
       penalty  score
    0      0.5   1.32
    1      2.0   1.44
    2      8.0   1.50
    >>> search.best_penalty_
    0.5
    """

    _fitted: Fit[SearchedSelection]  # type: ignore[assignment]

    def __init__(
        self,
        penalties: Any = None,
        cv: Any = None,
        scoring: Any = None,
        max_order: int | None = None,
        method: str = "auto",
        trend: str = "c",
        sp: int = 1,
        unit_root: bool = False,
        exog_lags: int = 0,
    ) -> None:
        self.penalties = penalties
        self.cv = cv
        self.scoring = scoring
        self.max_order = max_order
        self.method = method
        self.trend = trend
        self.sp = sp
        self.unit_root = unit_root
        self.exog_lags = exog_lags
        # The selector's constructor would add a criterion and a penalty.
        LeastSquaresAR.__init__(self)

    @property
    def best_penalty_(self) -> float:
        """The penalty in use."""
        return self._searched.search.best_penalty

    @property
    def cv_results_(self) -> pd.DataFrame:
        """Each penalty tried, and its score."""
        search = self._searched.search
        return pd.DataFrame({"penalty": search.penalties, "score": search.scores})

    @property
    def _searched(self) -> SearchedSelection:
        """The strategy that was fitted, with the search behind its penalty."""
        self.check_is_fitted()
        return self._fitted.strategy

    @property
    def _pools(self) -> bool:
        """True, since all series share one penalty."""
        return True

    def _unpooled(self) -> MultistepSelector:
        """Return a selector with the same settings and the paper's penalty."""
        shared = (
            self.get_params(deep=False).keys() & MultistepSelector.get_param_names()
        )
        return MultistepSelector(**{name: getattr(self, name) for name in shared})

    def _strategy(self, encoding: Encoding) -> Selection:
        """Check the parameters, and describe the choice before any search."""
        return self._unpooled()._strategy(encoding)

    def _new_fit(self, panel: Panel, fh: ForecastingHorizon | None) -> Fit:
        """Search for the best penalty, and fit the whole panel with it."""
        request = None if fh is None else request_of(panel, fh)
        if request is not None:
            steps = np.unique(request.ahead().shown)
        else:
            steps = self._searched.steps if self.is_fitted else _DEFAULT_STEPS
        backtest = self._backtest(panel, steps)
        # A table has scored all of its series already, of which these are a chunk.
        search = _search(backtest, self._context.pool or backtest.scores(panel))
        settings = vars(replace(backtest.strategy, penalty=search.best_penalty))
        strategy = SearchedSelection(**settings, search=search, steps=steps)
        fit = Fit.of(strategy, panel, request)
        if np.isnan(search.scores).all():
            problem = (
                "is too short to search for a penalty, or constant, so it keeps "
                f"{PAPER_PENALTY:g}. Give it more data, a lower max_order, or a cv "
                "whose windows fit it."
            )
            everything = np.arange(len(panel.names))
            warn(panel.names.warning(everything, "not_searched", problem))
        return fit

    def _panel_sums(self, y: Any, X: Any, steps: Ints) -> FoldScores:
        """Return what these series add to the scores of a table."""
        panel = Panel.of(y, X, self._context)
        backtest = self._backtest(panel, steps)
        if not averages_series(backtest.metric):
            raise ValueError(
                "A table is scored series by series, so scoring cannot have "
                "multilevel='uniform_average_time'. Use 'uniform_average'."
            )
        return backtest.scores(panel)

    def _backtest(self, panel: Panel, steps: Ints) -> Backtest:
        """Check the parameters of the search, and describe it for these steps."""
        return Backtest(
            self._strategy(panel.encoding),
            checked_splitter(self.cv, steps),
            checked_metric(self.scoring),
            _checked_penalties(self.penalties),
        )

    def _get_fitted_params(self) -> dict[str, Any]:
        """Add the best penalty and the search's scores to the fitted parameters."""
        own = {"best_penalty": self.best_penalty_, "cv_results": self.cv_results_}
        return super()._get_fitted_params() | own

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"penalties": [1.0, 3.0], "max_order": 1, "unit_root": True}]


def _search(backtest: Backtest, scores: FoldScores) -> Search:
    """Choose the penalty with the best mean score over the folds."""
    if (curve := scores.mean()) is None:
        return Search.without_folds(backtest.penalties)
    metric = backtest.metric
    sign = 1 if metric is None or metric.get_tag("lower_is_better", True, False) else -1
    if backtest.penalties is None:
        return Search.of_path(curve, sign)
    return Search.of_list(curve, backtest.penalties, sign)


def _checked_penalties(penalties: Any) -> Floats | None:
    """Check the list of penalties to try. None stands for the whole path."""
    if penalties is None:
        return None
    given = []
    if pd.api.types.is_list_like(penalties):
        given = list(islice(penalties, _MAX_PENALTIES + 1))
    if not given:
        raise ValueError(
            "penalties must be a list of numbers, such as [1, 2, 3], or None for the "
            f"whole path, not {penalties!r}."
        )
    if len(given) > _MAX_PENALTIES:
        raise ValueError(
            f"penalties has more values than the limit of {_MAX_PENALTIES:,}. Pass "
            "penalties=None, which tries every penalty exactly, and is faster."
        )
    return np.array([non_negative("Each of penalties", value) for value in given])
