"""A forecaster in the shape that scikit-learn's model selection expects."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon


class ForecastRegressor(RegressorMixin, BaseEstimator):
    """Wrap a forecaster as a scikit-learn regressor whose X is indexed by time.

    `predict` forecasts the dates of X from the end of the training data, so use it
    with ``TimeSeriesSplit``. X's columns are regressors, and it may have none. A split
    with a gap withholds the regressors of the gap, which only `DirectAR` can do
    without.

    Parameters
    ----------
    forecaster : sktime forecaster
        It is cloned, and never changed. Its parameters are ``forecaster__penalty``
        and so on.

    Attributes
    ----------
    forecaster_ : sktime forecaster
        The fitted clone.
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
        self.forecaster_ = self.forecaster.clone().fit(target.set_axis(X.index), X=exog)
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
        fh = ForecastingHorizon(
            X.index.get_level_values(-1).unique(), is_relative=False
        )
        forecasts = self.forecaster_.predict(
            fh, None if exog is None else exog.sort_index()
        )
        return forecasts.loc[X.index].iloc[:, 0].to_numpy()


def _regressors(X: Any) -> pd.DataFrame | None:
    if not isinstance(X, pd.DataFrame):
        raise TypeError(
            f"X must be a DataFrame indexed by time, not {type(X).__name__}. Without "
            "regressors, pass pd.DataFrame(index=y.index)."
        )
    return X if X.shape[1] else None
