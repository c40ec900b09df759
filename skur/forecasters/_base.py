"""What every skur forecaster does, given its strategy."""

import functools
from typing import Any

import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import ForecastingHorizon

from skur._core.algebra.arrays import Floats
from skur._core.forecasts.contract import Forecast, Strategy
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur.forecasters import _reports, _saving
from skur.forecasters._fit import Fit
from skur.forecasters._prediction import predict
from skur.forecasters._sktime import AdjustedForecaster, own_horizon
from skur.forecasters._summary import Summary, summarize, summary_rows

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


class BaseAutoregression(AdjustedForecaster):
    """The sktime interface over the batched core. A subclass supplies `_strategy`."""

    _tags = {
        "authors": "skur developers",
        "maintainers": "skur developers",
        "y_inner_mtype": ["pd.Series", *_FRAMES],
        "X_inner_mtype": _FRAMES,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,  # checked in `Panel`, for panels too
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": False,
        "capability:insample": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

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
        return self._report(fh, _reports.selection, [])

    def get_coefficients(self, fh: Any = None) -> pd.DataFrame:
        """Return each step's forecast as an equation in the levels and data's units.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given to `fit` or `predict`.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``step``, after a panel's own levels. ``lag1`` multiplies the
            last value. ``trend`` multiplies the position of the date forecast, where
            the first observation is 1, and that position also picks among
            ``season2``, ``season3``, ... ``price@2`` multiplies regressor ``price``
            at step 2. A term that a step does not use has coefficient zero.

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
        self.check_is_fitted()
        columns = next(iter(self._by_variable().values()))._fitted.history.exog_columns
        report = functools.partial(_reports.coefficients, exog_columns=columns)
        return _reports.in_equation_order(self._report(fh, report, []))

    def summary(self, fh: Any = None) -> Summary:
        """Describe the fit in a few lines, for a terminal or a notebook.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default the horizon last given, or else step 1.

        Returns
        -------
        object
            It prints as text and displays as HTML: each step's order and method, how
            close the other method came, the largest root, and a Ljung-Box test of the
            one-step residuals. A panel is condensed to one row a step. The figures
            of every series are in its DataFrames ``steps`` and ``diagnostics``.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import MultistepSelector
        >>> print(MultistepSelector().fit(load_lynx()).summary(3))
        MultistepSelector()
        ...
        """
        self.check_is_fitted()
        if fh is None and self._fh is None:
            fh = 1
        return summarize(repr(self), self._report(fh, summary_rows, []))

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
            errors from the end of the sample after it.

        Examples
        --------
        >>> import pandas as pd
        >>> from skur import PlugInAR
        >>> naive = PlugInAR(order=1, trend="n", unit_root=True)
        >>> naive.fit(pd.Series([1.0, 3.0, 2.0])).predict_residuals().tolist()
        [nan, 2.0, -1.0]
        """
        self.check_is_fitted()
        parts = self._by_variable()
        if y is None:
            columns = [part._residuals(None, X) for part in parts.values()]
            mtype, store = self._y_metadata["mtype"], dict(self._converter_store_y)
            joined = pd.concat(columns, axis=1) if self._is_vectorized else columns[0]
            return convert_to(joined, mtype, store=store)
        if not isinstance(y, pd.Series | pd.DataFrame):
            return super().predict_residuals(y, X)
        given = pd.DataFrame(y)
        columns = [
            part._residuals(given[[name]] if self._is_vectorized else given, X)
            for name, part in parts.items()
        ]
        residuals = pd.concat(columns, axis=1).reindex(y.index)
        return residuals.iloc[:, 0].rename(y.name) if y.ndim == 1 else residuals

    def _strategy(self) -> Strategy:
        """Check the parameters and return what they describe."""
        raise NotImplementedError

    @property
    def _fitted(self) -> Fit:
        return _saving.unpack(self._saved)

    def _keep(self, fit: Fit) -> None:
        self._saved = _saving.pack(fit)
        self._set_cutoff(fit.history.cutoff())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_saved" in state:
            self._saved = _saving.upgraded(state["_saved"])

    def _fit(self, y: Any, X: Any, fh: ForecastingHorizon | None) -> None:
        strategy, panel = self._strategy(), Panel.of(y, X)
        self._keep(Fit.of(strategy, panel, None if fh is None else _request(panel, fh)))

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> None:
        if self._y_metadata["mtype"] in ("np.ndarray", "numpy3D"):
            raise TypeError("update needs the dates of y. Pass a Series, not an array.")
        fit = self._fitted
        panel = fit.history.extended(y, X)
        if update_params:
            self._keep(Fit.of(self._strategy(), panel, None))
        else:
            self._keep(fit.with_history(panel))

    def _predict(self, fh: ForecastingHorizon, X: Any) -> pd.DataFrame | pd.Series:
        request = _request(self._fitted.history, fh)
        return self._like_y(request, self._forecast(request, X, spread=False).mean)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: Any, alpha: list[float]
    ) -> pd.DataFrame:
        request = _request(self._fitted.history, fh)
        quantiles = self._forecast(request, X, spread=True).quantiles(alpha)
        columns = self._get_columns("predict_quantiles", alpha=alpha)
        return self._frame(request, quantiles, columns)

    def _predict_var(
        self, fh: ForecastingHorizon, X: Any = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise ValueError(
                "Covariances between steps are not offered. Use cov=False."
            )
        request = _request(self._fitted.history, fh)
        return self._frame(request, self._forecast(request, X, spread=True).sd ** 2)

    def _get_fitted_params(self) -> dict[str, Any]:
        fit = self._fitted
        return {
            name: fit.history.names.label(values, name)
            for name, values in vars(fit.plan).items()
        }

    def _forecast(self, request: Request, X: Any, spread: bool) -> Forecast:
        fit = self._fitted
        return predict(fit, self._strategy(), request, fit.history.read_exog(X), spread)

    def _frame(
        self, request: Request, values: Floats, columns: Any = None
    ) -> pd.DataFrame:
        index = self._fitted.history.index(request.series, request.steps)
        columns = self._get_varnames() if columns is None else columns
        return pd.DataFrame(values, index=index, columns=columns)

    def _like_y(self, request: Request, values: Floats) -> pd.DataFrame | pd.Series:
        if self._y_metadata["mtype"] != "pd.Series":
            return self._frame(request, values)
        history = self._fitted.history
        index = history.index(request.series, request.steps)
        return pd.Series(values, index, name=history.names.variable)

    def _observed(self) -> pd.DataFrame:
        history = self._fitted.history
        return self._frame(Request.of_rows(history, history.y), history.y.values)

    def _residuals(self, y: pd.DataFrame | None, X: Any) -> Any:
        history = self._fitted.history
        records = history.y if y is None else history.read_y(y)
        request = Request.of_rows(history, records)
        exog = None if X is None else pd.DataFrame(X)
        forecasts = self._forecast(request, exog, spread=False)
        return self._like_y(request, records.values[:, 0] - forecasts.mean)

    def _report(
        self, fh: Any, report: _reports.Report, levels: list[str]
    ) -> pd.DataFrame:
        self.check_is_fitted()
        horizon = self.fh if fh is None else own_horizon(fh)
        tables = {}
        for name, part in self._by_variable().items():
            fit = part._fitted
            request = _request(fit.history, horizon).ahead()
            tables[name] = _reports.tabulate(
                fit, part._strategy(), request, report, levels
            )
        if self._is_vectorized:
            return pd.concat(tables, names=["variable"])
        return tables[None]


def _request(panel: Panel, fh: ForecastingHorizon) -> Request:
    return Request.of(panel, fh.to_pandas(), fh.is_relative)
