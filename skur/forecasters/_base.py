"""What every skur forecaster does, given its strategy."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import ForecastingHorizon

from skur._algebra.arrays import Floats
from skur._checks import MAX_PATH_VALUES, whole_number
from skur._fitted import prediction, reports
from skur._fitted.fit import BatchQuery, Fit
from skur._fitted.paths import paths
from skur._fitted.reports import coefficient_table
from skur._fitted.summary import Summary
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.rows.records import Records
from skur._warnings import warn
from skur.forecasters._inputs import request_of, seed_from
from skur.forecasters._sktime import FRAMES, SktimeAdapter


class BaseAutoregression(SktimeAdapter):
    """A forecaster that fits each series by a strategy, which a subclass supplies."""

    def predict_paths(
        self,
        fh: Any = None,
        X: Any = None,
        n_paths: int = 1000,
        random_state: Any = None,
    ) -> pd.DataFrame:
        """Simulate the future, for totals and other questions that span several steps.

        Each step's paths follow `predict_quantiles`, and steps are correlated as the
        model's errors are. With ``pool=True`` series move together as their recent
        errors did, so that a sum over them gets an honest range. Otherwise they are
        independent.

        Parameters
        ----------
        fh, X
            As in `predict`, but only for steps ahead.
        n_paths : int, default 1000
            The number of paths.
        random_state : int, numpy.random.Generator or RandomState, optional
            The same integer gives the same paths. A series' draws follow its id, or its
            name if it has no id, and not its place among the others.

        Returns
        -------
        pandas.DataFrame
            Indexed like `predict`, with the columns 0, 1, ... If y has several columns,
            each of them has those.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skur import MultistepAverager
        >>> forecaster = MultistepAverager().fit(load_airline())
        >>> totals = forecaster.predict_paths(12, random_state=0).sum()
        >>> low, high = totals.quantile([0.05, 0.95])
        >>> bool(low < forecaster.predict(12).sum() < high)
        True
        """
        n_paths = whole_number("n_paths", n_paths, MAX_PATH_VALUES)
        exog, seed = self._checked_exog(X, fh), seed_from(random_state)
        history, horizon = self._fitted.history, self._horizon_or(fh)
        _check_path_count(n_paths * len(history.names) * len(horizon))
        with self._forecasting(horizon, exog) as (request, exog):
            if request.shown.min() <= 0:
                raise ValueError("Paths lie ahead. Give fh only steps from 1 on.")
            _check_path_count(n_paths * int(request.steps.max()))
            values = self._answer(request, exog, paths(self._fitted, n_paths, seed))
        if len(self._column_labels) > 1:
            return self._frame(request, values, range(n_paths))
        return pd.DataFrame(values, request.index(history), copy=False)

    def get_selection(self, fh: Any = None) -> pd.DataFrame:
        """Return the order and the method used at each step.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given to `fit` or `predict`.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``step``, after a panel's own levels, with columns ``order``,
            ``method`` and ``score``. The score is NaN if the order was given or the
            step is too long to score. An averager reports its heaviest candidate.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import MultistepSelector
        >>> MultistepSelector().fit(load_lynx()).get_selection([1, 3]).round()
              order  method      score
        step
        1         2  direct   936822.0
        3         4  plugin  2402336.0
        """
        return self._report(fh, self._selection_report, [])

    def get_coefficients(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Return each step's forecast as an equation in the levels and data's units.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given to `fit` or `predict`.
        X : pandas.DataFrame, optional
            Regressors for the dates ahead, which only an averager reads. Its effects
            may bend, so its equation is exact for this X. By default that is any X
            ahead that `fit` was given, or else each column's median.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``step``, after a panel's own levels. ``lag1`` multiplies the
            last value. ``trend`` multiplies the position of the date forecast, where
            the first observation is 1. That date's season picks among ``season2``,
            ``season3``, ..., where the first observation's is 1. ``price@2``
            multiplies regressor ``price`` at step 2, ``price@0`` at the origin, and
            ``price@-1`` at the date before.
            A term that a step does not use has coefficient zero. With X, an averager's
            equation gives the forecast before any floor or ceiling.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> PlugInAR(order=2).fit(load_lynx()).get_coefficients(2).round(2)
              lag1  lag2    const
        step
        1     1.15 -0.61   710.11
        2     0.72 -0.70  1528.45
        """
        given, history = self._checked_exog(X, fh), self._fitted.history
        exog = history.exog if given is None else history.read_exog(given)
        return coefficient_table(self._fitted, self._steps_ahead(fh), exog)

    def summary(self, fh: Any = None) -> Summary:
        """Describe the fit in a few lines, for a terminal or a notebook.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default the horizon last given, or else step 1.

        Returns
        -------
        object
            It prints as text and displays as HTML.

            The paper's classes show the largest root, a Ljung-Box test of the one-step
            residuals, each step's order and method, and how close the other method
            came. Then comes the equation of the first step asked for, with the model's
            standard errors, t statistics and p-values. These take the chosen order as
            given.

            An averager leads with what it found: when each season is highest and
            lowest, closures, the effects of X and holidays as measured in
            `skur.plotting.plot_effects`, and the outliers that it set aside. Its weight
            on each family of models follows.

            A panel is condensed. The figures of every series are in the DataFrames
            ``steps``, ``diagnostics``, ``coefficients``, ``seasons``, ``effects`` and
            ``anomalies``. The last has the ``kind`` and ``size`` of each outlier and
            level shift, with the ``actual`` value and the one ``expected`` without it.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import MultistepSelector
        >>> print(MultistepSelector().fit(load_lynx()).summary(3))
        MultistepSelector()
        ...
        """
        self.check_is_fitted()
        request = self._steps_ahead(self._horizon_or(fh, default=1))
        return self._summary(request)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return observed values less their forecasts.

        Parameters
        ----------
        y : pandas.Series or pandas.DataFrame, optional
            The observed values. By default, all that the forecaster has seen.
        X : pandas.DataFrame, optional
            Regressors for any dates of `y` that lie ahead.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            Errors one step ahead in the sample, NaN where lags are missing, and
            errors from the end of the sample after it. A date so far ahead that
            `DirectAR` has too few rows for it is NaN too, with a warning.

        Examples
        --------
        >>> import pandas as pd
        >>> from skur import PlugInAR
        >>> naive = PlugInAR(order=1, trend="n", unit_root=True)
        >>> naive.fit(pd.Series([1.0, 3.0, 2.0])).predict_residuals().tolist()
        [nan, 2.0, -1.0]
        """
        self.check_is_fitted()
        history = self._fitted.history
        is_pandas = isinstance(y, pd.Series | pd.DataFrame)
        given = y if is_pandas or y is None else convert_to(y, FRAMES)
        records = history.y if y is None else history.read_y(given)
        request = Request.of_rows(history, records)
        exog = None if X is None else pd.DataFrame(X)
        values = records.values - self._forecasts_within_reach(request, exog)
        if not is_pandas:
            return self._in_container(self._like_y(request, values))
        residuals = self._frame(request, values).reindex(y.index)
        if y.ndim == 1:
            return residuals.iloc[:, 0].rename(y.name)
        return residuals[y.columns] if y.shape[1] > 1 else residuals

    @property
    def _pools(self) -> bool:
        """Whether the series given to `fit` learn from each other."""
        return False

    def _unpooled(self) -> "BaseAutoregression":
        """Return a forecaster with the same settings, but without pooling."""
        return self.clone()

    def _cautions(self) -> prediction.Cautions:
        """Return the product's collector of reasons to distrust a call's forecasts."""
        raise NotImplementedError

    def _selection_report(self, query: BatchQuery) -> pd.DataFrame:
        """Report the order, the method and the score of each pair of one batch."""
        raise NotImplementedError

    def _summary(self, request: Request) -> Summary:
        """Return the product's summary at the requested steps, which all lie ahead."""
        raise NotImplementedError

    def _new_fit(self, panel: Panel, fh: ForecastingHorizon | None) -> Fit:
        """Fit a panel, and solve the steps of `fh` if it is given."""
        request = None if fh is None else request_of(panel, fh)
        return Fit.of(self._strategy(panel.encoding), panel, request)

    def _predict(self, fh: ForecastingHorizon, X: Any) -> pd.DataFrame | pd.Series:
        """Return the point forecasts in the form of y."""
        with self._forecasting(fh, X) as (request, exog):
            return self._like_y(request, self._answer(request, exog, prediction.MEAN))

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        """Return the quantiles at the probabilities `alpha`."""
        with self._forecasting(fh, X) as (request, exog):
            values = self._answer(request, exog, prediction.quantiles(alpha))
            return self._frame(request, values, alpha)

    def _predict_interval(
        self, fh: ForecastingHorizon, X: Any, coverage: list[float]
    ) -> pd.DataFrame:
        """Return central intervals, as pairs of quantiles."""
        alpha = [0.5 + side * level / 2 for level in coverage for side in (-1, 1)]
        with self._forecasting(fh, X) as (request, exog):
            values = self._answer(request, exog, prediction.quantiles(alpha))
            return self._frame(request, values, coverage, ["lower", "upper"])

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        """Return the variance of each forecast's error."""
        if cov:
            raise ValueError(
                "Covariances between steps are not offered. Use cov=False, or take "
                "them from predict_paths."
            )
        with self._forecasting(fh, X) as (request, exog):
            values = self._answer(request, exog, prediction.VARIANCE)
            return self._frame(request, values)

    def _get_fitted_params(self) -> dict[str, Any]:
        """Return each series' largest order, shortest period and C_n."""
        plan, label = self._fitted.plan, self._fitted.history.names.label
        values = {
            "max_order": plan.max_order,
            "sp": plan.shortest_period,
            "c_n": plan.c_n,
        }
        return {name: label(by_series, name) for name, by_series in values.items()}

    def _answer(
        self, request: Request, X: Any, question: prediction.Question
    ) -> Floats:
        """Read X, and answer a question for each series and step of the request."""
        fit = self._fitted
        exog = fit.history.read_exog(X, unneeded=fit.strategy.exog_lags.past)
        return prediction.predict(fit, request, exog, question, self._cautions())

    def _forecasts_within_reach(self, request: Request, X: Any) -> Floats:
        """Forecast the pairs whose steps have enough rows, and leave the others NaN."""
        fit, names = self._fitted, self._fitted.history.names
        within = fit.strategy.can_reach(fit.training, request)
        if within.all():
            return self._answer(request, X, prediction.MEAN)
        forecasts = np.full((len(within), 1), np.nan)
        if within.any():
            forecasts[within] = self._answer(request.where(within), X, prediction.MEAN)
        problem = (
            "is too short to forecast some of the dates directly, so their residuals "
            "are NaN. Give it more data, or ask for a lower order."
        )
        warn(names.warning(request.series[~within], "too_short", problem))
        return forecasts

    def _observed(self) -> pd.DataFrame:
        """Return all values of y that the forecaster has seen."""
        return self._fitted.history.y.to_frame().set_axis(self._column_labels, axis=1)

    def _steps_ahead(self, fh: Any) -> Request:
        """Ask every series for the steps of `fh`, with step 1 for any in the sample."""
        self.check_is_fitted()
        return request_of(self._fitted.history, self._horizon_or(fh)).ahead()

    def _report(
        self,
        fh: Any,
        report: reports.Report,
        levels: list[str],
        exog: Records | None = None,
    ) -> pd.DataFrame:
        """Tabulate a report at the steps of `fh`, indexed by `levels` too."""
        request = self._steps_ahead(fh)
        return reports.tabulate(self._fitted, request, report, levels, exog)


def _check_path_count(n_values: int) -> None:
    """Refuse paths that would hold more values than the limit on memory allows."""
    if n_values > MAX_PATH_VALUES:
        raise ValueError(
            f"These paths would take {8 * n_values / 1e9:,.1f} GB of memory, and the "
            f"limit is {8 * MAX_PATH_VALUES / 1e9:.0f} GB. Ask for a lower n_paths, "
            "fewer steps, or fewer series at a time."
        )
