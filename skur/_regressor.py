"""A forecaster in the shape that scikit-learn's model selection expects."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skur.forecasters._base import BaseAutoregression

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
        exog, target = _regressors(X), pd.DataFrame(y)
        if target.shape != (len(X), 1):
            raise ValueError(
                f"y must have one value for each of X's {len(X)} rows, but has shape "
                f"{np.shape(y)}."
            )
        target = target.set_axis(X.index).sort_index()
        exog = None if exog is None else exog.sort_index()
        fits = [
            (
                _series_of(part.index),
                self.forecaster.clone().fit(part, X=_like(exog, part.index)),
            )
            for part in self._parts(target)
        ]
        self.forecaster_, self._earlier_ends = fits[-1][1], fits[:-1]
        self._training = exog
        self.n_features_in_ = X.shape[1]
        return self

    def predict(self, X: pd.DataFrame) -> NDArray[np.float64]:
        """Forecast the dates of X.

        Parameters
        ----------
        X : pandas.DataFrame
            Indexed by the dates to forecast, with the columns given to `fit`.

        Returns
        -------
        numpy.ndarray
            One forecast for each row.
        """
        check_is_fitted(self)
        exog = _regressors(X)
        if exog is not None:
            self._check_training_rows(exog)
            exog = exog.sort_index()
        forecasts = self._forecasts(X.index.unique().sort_values(), exog)
        values = forecasts.iloc[:, 0].reindex(X.index).to_numpy(np.float64)
        if (lacking := np.isnan(values)).any():
            raise ValueError(
                f"The row {X.index[lacking].tolist()[0]!r} of X has no forecast: it "
                f"comes before the training data, or too early in it. {_LATER_ROWS}"
            )
        return values

    def _forecasts(self, rows: pd.Index, exog: pd.DataFrame | None) -> pd.DataFrame:
        if isinstance(self.forecaster_, BaseAutoregression):
            # A horizon is the same for all series, but residuals are of any rows.
            zeros = pd.DataFrame(np.zeros(len(rows)), rows)
            return 0.0 - self.forecaster_.predict_residuals(zeros, exog)
        results = []
        for series, fitted in getattr(self, "_earlier_ends", ()):
            own = _series_of(rows).isin(series)
            results += [_at_dates(fitted, rows[own], exog)] if own.any() else []
            rows = rows[~own]
        results += [_at_dates(self.forecaster_, rows, exog)] if len(rows) else []
        return pd.concat(results)

    def _parts(self, y: pd.DataFrame) -> list[pd.DataFrame]:
        """Split a panel by its series' ends, since sktime knows only the latest."""
        if y.index.nlevels == 1 or isinstance(self.forecaster, BaseAutoregression):
            return [y]
        times = pd.Series(y.index.get_level_values(-1))
        ends = times.groupby(_series_of(y.index).factorize()[0]).transform("max")
        return [part for _, part in y.groupby(ends.factorize(sort=True)[0])]

    def _check_training_rows(self, X: pd.DataFrame) -> None:
        """Refuse new regressors at old labels, where the old ones would be used."""
        # A regressor saved by an earlier release has not kept its training rows.
        training = getattr(self, "_training", None)
        if training is None or training.index.nlevels != X.index.nlevels:
            return  # the forecaster says what is wrong
        names = training.columns.intersection(X.columns)
        given = X.loc[X.index.isin(training.index), names]
        if given.empty:
            return
        old, new = (
            part.astype(object) for part in (training.loc[given.index, names], given)
        )
        same = old.where(old.notna(), None) == new.where(new.notna(), None)
        differs = ~(same | (old.isna() & new.isna())).all(axis=1)
        if differs.any():
            raise ValueError(
                f"The row {given.index[differs].tolist()[0]!r} of X is labelled like a "
                f"training row, but has other values. {_LATER_ROWS}"
            )


def _series_of(rows: pd.Index) -> pd.Index:
    return rows.droplevel(-1) if rows.nlevels > 1 else pd.Index(np.zeros(len(rows)))


def _like(X: pd.DataFrame | None, rows: pd.Index) -> pd.DataFrame | None:
    """Keep the series that `rows` has."""
    if X is None or rows.nlevels == 1:
        return X
    return X[_series_of(X.index).isin(_series_of(rows))]


def _at_dates(fitted: BaseForecaster, rows: pd.Index, X: pd.DataFrame | None) -> Any:
    dates = rows.get_level_values(-1).unique().sort_values()
    return fitted.predict(ForecastingHorizon(dates, is_relative=False), _like(X, rows))


def _regressors(X: Any) -> pd.DataFrame | None:
    if not isinstance(X, pd.DataFrame):
        raise TypeError(
            f"X must be a DataFrame indexed by time, not {type(X).__name__}. Without "
            "regressors, pass pd.DataFrame(index=y.index)."
        )
    return X if X.shape[1] else None
