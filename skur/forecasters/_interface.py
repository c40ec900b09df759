"""sktime's public methods, guarded so that a call that fails changes nothing."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self
from zipfile import ZipFile

import pandas as pd
from sktime.datatypes import convert_to
from sktime.split import ExpandingWindowSplitter
from sktime.utils.validation.forecasting import check_cv

from skur._series.panel import longest_grid
from skur._series.time.clock import conform
from skur.forecasters._inputs import (
    check_fractions,
    exog_ahead,
    exog_beside,
    explained,
    warn_of_repeated_rows,
)
from skur.forecasters._sktime import FRAMES, SktimeAdapter, check_size


class GuardedForecaster(SktimeAdapter):
    """The methods that every sktime forecaster has."""

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit each series. Every step is solved once: here, or when first asked for.

        Parameters
        ----------
        y : pandas.Series, pandas.DataFrame or numpy.ndarray
            Indexed by time, or by series and then time. Each column is a series too.
        X : pandas.DataFrame or numpy.ndarray, optional
            Regressors, indexed like `y`. Text becomes dummies. An absent date is NaN.
            In a column that is either marked ("x", 1, True) or blank, blank is off.
        fh : int, list, range or ForecastingHorizon, optional
            The steps to solve now, which later calls take by default. 3 means 1 to 3.

        Returns
        -------
        object
            This forecaster.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> PlugInAR(order=2).fit(load_lynx()).is_fitted
        True
        """
        if hasattr(y, "size"):  # its grid is not known yet, but cannot be longer
            check_size(fh, int(longest_grid(y.size)))
        with self._all_or_nothing(), explained(y, X):
            self._forget_all_but_pretraining()
            return self._fit_checked(y, exog_beside(y, X), fh)

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Forecast each series from its own last date.

        Parameters
        ----------
        fh : int, list, range, dates or ForecastingHorizon, optional
            The steps or dates. By default, the horizon last given. Steps up to 0 are in
            the sample, and are forecast one step ahead.
        X : pandas.DataFrame or numpy.ndarray, optional
            Regressors for the dates ahead, if `fit` was given any.

        Returns
        -------
        pandas.Series, pandas.DataFrame or numpy.ndarray
            In the form of y.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> PlugInAR(order=2).fit(load_lynx()).predict([1, 3]).round().tolist()
        [3013.0, 1331.0]
        """
        with self._asking(fh, X) as exog:
            if exog is None and self._mtype in ("pd.Series", *FRAMES):
                # sktime would only check the result against every container it knows.
                return self._predict(self._check_fh(fh), None)
            return super().predict(fh, exog)

    def predict_interval(
        self, fh: Any = None, X: Any = None, coverage: Any = 0.9
    ) -> Any:
        """Return central intervals, which include the error of estimation.

        Parameters
        ----------
        fh, X
            As in `predict`.
        coverage : float or list of float, default 0.9
            Between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            With a column for each variable, coverage and side: "lower" or "upper".

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> PlugInAR(order=2).fit(load_lynx()).predict_interval(3, coverage=0.8).shape
        (3, 2)
        """
        check_fractions("coverage", coverage)
        with self._asking(fh, X) as exog:
            return super().predict_interval(fh, exog, coverage)

    def predict_quantiles(
        self, fh: Any = None, X: Any = None, alpha: Any = None
    ) -> Any:
        """Return quantiles. They never cross.

        Parameters
        ----------
        fh, X
            As in `predict`.
        alpha : float or list of float, default [0.05, 0.95]
            Probabilities between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            With a column for each variable and probability.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> forecaster = PlugInAR(order=2).fit(load_lynx())
        >>> forecaster.predict_quantiles(1, alpha=0.5).round().to_numpy().tolist()
        [[3013.0]]
        """
        check_fractions("alpha", alpha)
        with self._asking(fh, X) as exog:
            return super().predict_quantiles(fh, exog, alpha)

    def predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> Any:
        """Return the variance of each forecast's error.

        Parameters
        ----------
        fh, X
            As in `predict`.
        cov : bool, default False
            Must be False. For errors across steps, use `predict_paths`.

        Returns
        -------
        pandas.DataFrame
            With a column for each variable.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> PlugInAR(order=2).fit(load_lynx()).predict_var(3).shape
        (3, 1)
        """
        if cov:
            raise ValueError(
                "Covariances between steps are not offered. Use cov=False, or take "
                "them from predict_paths."
            )
        with self._asking(fh, X) as exog:
            return super().predict_var(fh, exog)

    def predict_proba(
        self, fh: Any = None, X: Any = None, marginal: bool = True
    ) -> Any:
        """Return a normal distribution with the forecasts' mean and variance.

        sktime has no Student or empirical distribution of its own, so this one lacks
        the tails, the skew and the floor of `predict_quantiles`.

        Parameters
        ----------
        fh, X
            As in `predict`.
        marginal : bool, default True
            Each date's distribution is marginal, whatever is passed.

        Returns
        -------
        Normal
            skpro's class if that is installed, and otherwise sktime's own.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> PlugInAR(order=2).fit(load_lynx()).predict_proba(3).mean().shape
        (3, 1)
        """
        with self._asking(fh, X) as exog:
            return self._normal_distribution(fh, exog)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Add new values, or revise old ones. Series and columns are matched by name.

        Parameters
        ----------
        y : pandas.Series or pandas.DataFrame
            The new rows, of some or all of the series.
        X : pandas.DataFrame, optional
            Their regressors.
        update_params : bool, default True
            True fits again on all the data. False keeps every choice and coefficient,
            and only moves the lags, which is far quicker.

        Returns
        -------
        object
            This forecaster.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> y = load_lynx()
        >>> forecaster = PlugInAR(order=2).fit(y[:-1])
        >>> print(forecaster.update(y[-1:], update_params=False).cutoff[0])
        1934
        """
        self.check_is_fitted()
        exog_columns = list(self._fitted.history.encoding.levels)
        exog = exog_beside(y, X, exog_columns)
        with self._all_or_nothing(), explained(y, X):
            before = self._fitted.history
            super().update(y, exog, update_params)
            if self._ends_before_cutoff(y):
                warn_of_repeated_rows(before, self._fitted.history, y)
        return self

    def fit_predict(
        self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None
    ) -> Any:
        """Call `fit`, and then `predict` with `X_pred`, or with X if there is none.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> PlugInAR(order=2).fit_predict(load_lynx(), fh=1).round().tolist()
        [3013.0]
        """
        with self._all_or_nothing():
            return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Call `update`, and then `predict`. X covers the dates of both.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> y = load_lynx()
        >>> PlugInAR(2).fit(y[:-1]).update_predict_single(y[-1:], 1).round().tolist()
        [3013.0]
        """
        with self._all_or_nothing():
            return self.update(y, X, update_params).predict(fh, X)

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Roll forward through later data, forecasting after each window.

        Parameters
        ----------
        y : pandas.Series or pandas.DataFrame
            Rows after those that the forecaster has seen.
        cv : sktime splitter, optional
            Gives the windows and the horizon. By default, one row and one step.
        X : pandas.DataFrame, optional
            Regressors for all the dates.
        update_params : bool, default True
            As in `update`.
        reset_forecaster : bool, default True
            Whether to leave this forecaster as it is.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            In the form of y for one step, and otherwise a column for each cutoff.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import PlugInAR
        >>> y = load_lynx()
        >>> len(PlugInAR(order=2).fit(y[:-5]).update_predict(y[-5:]))
        4
        """
        self.check_is_fitted()
        if cv is None:
            cv = ExpandingWindowSplitter(initial_window=1)
        fh = check_cv(cv).get_fh()
        rolling = copy.copy(self) if reset_forecaster else self
        if not isinstance(y, pd.Series | pd.DataFrame):
            y = convert_to(y, FRAMES)
        cutoffs: list = []
        forecasts: list = []
        windows = [rows for rows, _ in cv.split(y)]
        # A splitter may start with windows that are empty.
        first_rows = next((rows for rows in windows if len(rows)), slice(0))
        self._refuse_to_look_back(y.iloc[first_rows])
        with self._all_or_nothing():
            for rows in windows:
                window = y.iloc[rows]
                forecast = rolling.update_predict_single(window, fh, X, update_params)
                forecasts.append(forecast)
                cutoffs.append(rolling.cutoff[0])
        if not forecasts:
            return pd.DataFrame()
        if len(forecasts[0]) == 1:  # one step of one series
            return pd.concat(forecasts).sort_index()
        return pd.concat(forecasts, axis=1, keys=cutoffs, sort=True)

    def save(self, path: Any = None, serialization_format: str = "pickle") -> Any:
        """Save the forecaster to a zip file, or to memory.

        Parameters
        ----------
        path : str or pathlib.Path, optional
            The file. ".zip" is added to its name, unless the name ends with that.
        serialization_format : {"pickle", "cloudpickle"}, default "pickle"
            The module that writes it.

        Returns
        -------
        zipfile.ZipFile or tuple
            The file, open for reading, whose name `load_from_path` takes. Without a
            path, the class and the bytes that `load_from_serial` takes.

        Examples
        --------
        >>> from skur import PlugInAR
        >>> kind, serial = PlugInAR(order=2).save()
        >>> kind.load_from_serial(serial)
        PlugInAR(order=2)
        """
        if not isinstance(path, str | Path):
            return super().save(path, serialization_format)
        target = Path(path)
        if target.suffix != ".zip":
            target = target.with_name(f"{target.name}.zip")
        # sktime takes what follows a dot for a suffix, so it is given a plain name.
        # A failure then also leaves an earlier file whole.
        with TemporaryDirectory(dir=target.parent) as folder:
            super().save(Path(folder, "model"), serialization_format).close()
            Path(folder, "model.zip").replace(target)
        return ZipFile(target)

    def _ends_before_cutoff(self, y: Any) -> bool:
        """Tell whether all rows of y come before the last date that has been seen."""
        if not isinstance(y, pd.Series | pd.DataFrame) or y.empty:
            return False
        dates = conform(y.index.get_level_values(-1), self.cutoff, "y")
        return bool(dates[-1] < self.cutoff[0] and dates.max() < self.cutoff[0])

    def _refuse_to_look_back(self, window: pd.Series | pd.DataFrame) -> None:
        """Refuse a rolling forecast that starts inside the training data."""
        if not self._ends_before_cutoff(window):
            return
        origin = window.index.get_level_values(-1).max()
        raise ValueError(
            f"update_predict would forecast from {origin}, but the forecaster has "
            f"seen data up to {self.cutoff[0]}. Pass only later data, or use "
            "backtest_table or sktime's evaluate."
        )

    @contextmanager
    def _asking(self, fh: Any, X: Any) -> Iterator[Any]:
        """Guard a call that forecasts, and yield its X with an array made a frame."""
        self.check_is_fitted()
        with self._horizon_kept_on_error(), explained(X=X):
            if X is not None:
                X = exog_ahead(X, self._fitted.history, self._horizon_or(fh))
            yield X
