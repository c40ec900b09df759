"""A forecaster in the shape that scikit-learn's model selection expects."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_consistent_length, check_is_fitted
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skur._warnings import warn
from skur.forecasters._base import BaseAutoregression
from skur.forecasters._inputs import clone_with_calendars

_LATER_ROWS = (
    "Label X by dates after the training data, and split with TimeSeriesSplit."
)


class ForecastRegressor(RegressorMixin, BaseEstimator):
    """Wrap a forecaster as a scikit-learn regressor whose X is indexed by time.

    `predict` forecasts the dates of X from the end of the training data, so use it
    with ``TimeSeriesSplit``. X's columns are regressors, and it may have none. A split
    with a gap withholds the regressors of the gap, which only `DirectAR` can do
    without. Rows of the training data get their forecast one step ahead, as long as
    their regressors are the same.

    Parameters
    ----------
    forecaster : sktime forecaster
        It is cloned, and never changed. Its parameters are ``forecaster__penalty``
        and so on.

    Attributes
    ----------
    forecaster_ : sktime forecaster
        The fitted clone. In a panel whose series end on different dates, a forecaster
        that is not one of skur's classes is fitted for each end, and this is the last.
    n_features_in_ : int
        The number of regressors.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
    >>> from sktime.datasets import load_lynx
    >>> from skur import ForecastRegressor, MultistepSelector
    >>> y = load_lynx()
    >>> search = GridSearchCV(
    ...     ForecastRegressor(MultistepSelector()),
    ...     {"forecaster__penalty": [1, 2, 3]},
    ...     cv=TimeSeriesSplit(n_splits=3, test_size=5, gap=2),
    ...     scoring="neg_mean_absolute_error",
    ... )
    >>> search.fit(pd.DataFrame(index=y.index), y).best_params_
    {'forecaster__penalty': 1}
    """

    def __init__(self, forecaster: BaseForecaster) -> None:
        self.forecaster = forecaster

    def fit(self, X: pd.DataFrame, y: ArrayLike) -> Self:
        """Fit a clone of the forecaster.

        Parameters
        ----------
        X : pandas.DataFrame
            Indexed by time, with a column for each regressor.
        y : array-like
            One value for each row of X.

        Returns
        -------
        ForecastRegressor
            This estimator.
        """
        if not isinstance(self.forecaster, BaseForecaster):
            raise TypeError(
                "forecaster must be an sktime forecaster such as MultistepSelector(), "
                f"not {self.forecaster!r}."
            )
        exog, target = _sorted_regressors(X), pd.DataFrame(y)
        if target.shape != (len(X), 1):
            raise ValueError(
                f"y must have one value for each of X's {len(X)} rows, but has shape "
                f"{np.shape(y)}."
            )
        target = target.set_axis(X.index).sort_index()
        fits = []
        for part in self._split_by_last_date(target):
            own_exog = _of_same_series(exog, part.index)
            fitted = clone_with_calendars(self.forecaster).fit(part, X=own_exog)
            fits.append((_series_keys(part.index), fitted))
        self.forecaster_ = fits[-1][1]
        self.n_features_in_ = X.shape[1]
        # Pickles hold these three names.
        self._earlier_ends = fits[:-1]
        self._training = exog
        self._training_rows = target.index
        return self

    def predict(self, X: pd.DataFrame) -> NDArray[np.float64]:
        """Forecast the dates of X.

        The first training rows have no lags, and so no forecast. Asking for them is an
        error, unless X holds all of the training rows, as it does for scikit-learn's
        training scores. They then get their series' next forecast, with a warning.

        Parameters
        ----------
        X : pandas.DataFrame
            Indexed by the dates to forecast, with the columns given to `fit`.

        Returns
        -------
        numpy.ndarray
            One forecast for each row.
        """
        forecasts = self._forecasts_or_nan(X)
        n_lacking = int(forecasts.isna().sum())
        if n_lacking and self._holds_all_training_rows(X):
            by_series = forecasts.groupby(_series_keys(forecasts.index).factorize()[0])
            forecasts = by_series.bfill()
            message = (
                f"{n_lacking} training row(s) have no forecast, since they lack lags "
                "or regressors, and get the next one. score() leaves them out."
            )
            warn(UserWarning(message))
        values = forecasts.reindex(X.index).to_numpy(np.float64)
        _refuse_rows_without_forecast(X.index[np.isnan(values)])
        return values

    def score(
        self, X: pd.DataFrame, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the R² of the forecasts, less the training rows that have none.

        Parameters
        ----------
        X : pandas.DataFrame
            As in `predict`.
        y : array-like
            The true value of each row of X.
        sample_weight : array-like, optional
            The weight of each row.

        Returns
        -------
        float
            1 for perfect forecasts, and 0 for ones as good as the mean of `y`.
        """
        forecasts = self._forecasts_or_nan(X).reindex(X.index).to_numpy(np.float64)
        check_consistent_length(forecasts, y, sample_weight)
        has_forecast = ~np.isnan(forecasts)
        is_excused = X.index.isin(getattr(self, "_training_rows", []))
        if not has_forecast.any():
            _refuse_rows_without_forecast(X.index)
        _refuse_rows_without_forecast(X.index[~has_forecast & ~is_excused])
        if sample_weight is not None:
            sample_weight = np.asarray(sample_weight)[has_forecast]
        actual = np.asarray(y)[has_forecast]
        return r2_score(actual, forecasts[has_forecast], sample_weight=sample_weight)

    def _forecasts_or_nan(self, X: pd.DataFrame) -> pd.Series:
        """Forecast the distinct rows of X, sorted, with NaN where that fails."""
        check_is_fitted(self)
        exog = _sorted_regressors(X)
        if exog is not None:
            self._check_training_values(exog)
        rows = X.index.unique().sort_values()
        if isinstance(self.forecaster_, BaseAutoregression):
            # A horizon is the same for all series, but residuals can be of any rows.
            # The residual of a zero is minus the forecast.
            zeros = pd.DataFrame(np.zeros(len(rows)), rows)
            forecasts = 0.0 - self.forecaster_.predict_residuals(zeros, exog)
        else:
            forecasts = self._forecasts_by_last_date(rows, exog)
        return forecasts.iloc[:, 0].reindex(rows)

    def _forecasts_by_last_date(
        self, rows: pd.Index, exog: pd.DataFrame | None
    ) -> pd.DataFrame:
        """Forecast each series' rows with the clone that was fitted to that series."""
        results = []
        for keys, fitted in getattr(self, "_earlier_ends", ()):
            is_own = _series_keys(rows).isin(keys)
            if is_own.any():
                results.append(_forecast_dates_of(rows[is_own], fitted, exog))
            rows = rows[~is_own]
        if len(rows):
            results.append(_forecast_dates_of(rows, self.forecaster_, exog))
        return pd.concat(results)

    def _split_by_last_date(self, y: pd.DataFrame) -> list[pd.DataFrame]:
        """Split a panel into series that end together, since sktime has one cutoff.

        skur's own forecasters know the end of each series, and get the whole panel.
        """
        if y.index.nlevels == 1 or isinstance(self.forecaster, BaseAutoregression):
            return [y]
        dates = pd.Series(y.index.get_level_values(-1))
        series, _ = _series_keys(y.index).factorize()
        last_dates = dates.groupby(series).transform("max")
        rank, _ = last_dates.factorize(sort=True)
        return [part for _, part in y.groupby(rank)]

    def _holds_all_training_rows(self, X: pd.DataFrame) -> bool:
        """Tell whether X has the label of every row that `fit` was given."""
        rows = getattr(self, "_training_rows", None)  # which older pickles lack
        return rows is not None and bool(rows.isin(X.index).all())

    def _check_training_values(self, X: pd.DataFrame) -> None:
        """Refuse new regressors at training dates, where the old ones would be used."""
        training = getattr(self, "_training", None)  # which older pickles lack
        if training is None or training.index.nlevels != X.index.nlevels:
            return  # the forecaster says what is wrong
        names = training.columns.intersection(X.columns)
        given = X.loc[X.index.isin(training.index), names]
        if given.empty:
            return
        old = training.loc[given.index, names].astype(object)
        new = given.astype(object)
        # pandas' NA cannot be compared, so missing cells become None.
        is_equal = old.where(old.notna(), None) == new.where(new.notna(), None)
        is_same = is_equal | (old.isna() & new.isna())
        differs = ~is_same.all(axis=1)
        if differs.any():
            raise ValueError(
                f"The row {given.index[differs].tolist()[0]!r} of X is labelled like a "
                f"training row, but has other values. {_LATER_ROWS}"
            )


def _refuse_rows_without_forecast(rows: pd.Index) -> None:
    """Raise for the first of some rows of X that have no forecast, if there is any."""
    if len(rows):
        raise ValueError(
            f"The row {rows.tolist()[0]!r} of X has no forecast: it comes before the "
            f"training data, or too early in it. {_LATER_ROWS}"
        )


def _series_keys(rows: pd.Index) -> pd.Index:
    """Return the key of each row's series. A lone series has the key 0."""
    if rows.nlevels == 1:
        return pd.Index(np.zeros(len(rows)))
    return rows.droplevel(-1)


def _of_same_series(X: pd.DataFrame | None, rows: pd.Index) -> pd.DataFrame | None:
    """Keep the part of X that belongs to the series in `rows`."""
    if X is None or rows.nlevels == 1:
        return X
    return X[_series_keys(X.index).isin(_series_keys(rows))]


def _forecast_dates_of(
    rows: pd.Index, fitted: BaseForecaster, X: pd.DataFrame | None
) -> pd.DataFrame:
    """Have any sktime forecaster forecast all the dates that occur in `rows`."""
    dates = rows.get_level_values(-1).unique().sort_values()
    horizon = ForecastingHorizon(dates, is_relative=False)
    return fitted.predict(horizon, _of_same_series(X, rows))


def _sorted_regressors(X: Any) -> pd.DataFrame | None:
    """Check that X is a DataFrame. Return it sorted, or None if it has no column."""
    if not isinstance(X, pd.DataFrame):
        raise TypeError(
            f"X must be a DataFrame indexed by time, not {type(X).__name__}. Without "
            "regressors, pass pd.DataFrame(index=y.index)."
        )
    return X.sort_index() if X.shape[1] else None
