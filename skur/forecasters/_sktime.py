"""The places where skur departs from sktime's default behaviour."""

import functools
from collections.abc import Callable, Hashable
from contextlib import suppress
from numbers import Integral
from typing import Any, Self

import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh

from skur._series.horizon import check_step
from skur._series.records import Records


def _all_or_nothing(method: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a forecaster's method so that, if it raises, the forecaster is unchanged."""

    @functools.wraps(method)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = [
            (part, _attributes(part)) for part in (self, *self._by_variable().values())
        ]
        try:
            return method(self, *args, **kwargs)
        except BaseException:
            for part, attributes in before:
                part.__dict__ = attributes
            raise

    return guarded


class AdjustedForecaster(BaseForecaster):
    """A forecaster that survives its errors, and sets its own cutoff."""

    fit = _all_or_nothing(BaseForecaster.fit)
    update = _all_or_nothing(BaseForecaster.update)
    update_predict_single = _all_or_nothing(BaseForecaster.update_predict_single)

    def predict_proba(
        self, fh: Any = None, X: Any = None, marginal: bool = True
    ) -> Any:
        """Return a normal distribution with the forecasts' mean and variance.

        `predict_interval` and `predict_quantiles` use Student's distribution, which
        sktime lacks, so on short series they are a little wider than this one.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given.
        X : pandas.DataFrame, optional
            Regressors for the dates ahead.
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
        return super().predict_proba(fh, X, marginal)

    def _predict_proba(
        self, fh: ForecastingHorizon, X: Any, marginal: bool = True
    ) -> Any:
        # sktime's default is right, but warns about skpro unless it is overridden.
        return super()._predict_proba(fh=fh, X=X, marginal=marginal)

    def _by_variable(self) -> dict[Hashable, Self]:
        """Return the copies that sktime fitted to y's columns, or else this one."""
        if getattr(self, "_is_vectorized", False):
            return dict(self.forecasters_.iloc[0].items())
        return {None: self}

    def _check_X_y(self, X: Any = None, y: Any = None, **kwargs: Any) -> Any:
        given = {"y": y, "X": X}
        for role, data in given.items():
            if isinstance(data, pd.Series) and data.index.nlevels > 1:
                raise TypeError(f"A panel must be a DataFrame. Pass {role}.to_frame().")
        try:
            return super()._check_X_y(X=X, y=y, **kwargs)
        except TypeError:
            # sktime lists every format that the data is not. Look for the cause.
            for role, data in given.items():
                if isinstance(data, pd.Series | pd.DataFrame):
                    Records.of(data, role)
            raise

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        return super()._check_fh(None if fh is None else own_horizon(fh), pred_int)

    def _update_y_X(self, *args: Any, **kwargs: Any) -> None:
        # With `remember_data`, sktime pools a copy that skur never reads. Rows that it
        # cannot pool go on to `_update`, which takes them or says why not.
        with suppress(AttributeError, TypeError, ValueError):
            super()._update_y_X(*args, **kwargs)

    def _set_cutoff_from_y(self, y: Any) -> None:
        """Do nothing: sktime's way is slow, and goes back for revised rows."""

    def _vectorize(self, methodname: str, **kwargs: Any) -> Any:
        result = super()._vectorize(methodname, **kwargs)
        self._set_cutoff(self.forecasters_.iloc[0, 0].cutoff)
        return result

    def _predict_moving_cutoff(self, y: Any, cv: Any, **kwargs: Any) -> Any:
        # sktime 1.0 wraps a frame of several columns.
        index = y.index if isinstance(y, pd.Series | pd.DataFrame) else y.X.index
        first = next((rows for rows, _ in cv.split(index) if len(rows)), slice(None))
        origin = index[first].get_level_values(-1).max()
        if origin < self.cutoff[0]:
            raise ValueError(
                f"update_predict would forecast from {origin}, but the forecaster has "
                f"seen data up to {self.cutoff[0]}. Pass only later data, or use "
                "sktime's evaluate to backtest."
            )
        return super()._predict_moving_cutoff(y, cv, **kwargs)


def own_horizon(fh: Any) -> ForecastingHorizon:
    """Return `fh` as a new horizon without a frequency.

    sktime would expand a huge integer in memory, write into the caller's object, and
    refuse two dates a week apart because pandas labels them weekly.
    """
    if isinstance(fh, Integral):
        check_step(int(fh))
    elif isinstance(fh, range | pd.RangeIndex) and len(fh):
        check_step(max(fh[0], fh[-1]))
    is_relative = None
    if isinstance(fh, ForecastingHorizon):
        fh, is_relative = fh.to_pandas(), fh.is_relative
    if isinstance(fh, pd.DatetimeIndex | pd.TimedeltaIndex):
        fh = type(fh)(fh, freq=None)
    return check_fh(ForecastingHorizon(fh, is_relative))


def _attributes(forecaster: Any) -> dict[str, Any]:
    """Copy one level deep, since sktime edits some dictionaries in place."""
    return {
        name: dict(value) if isinstance(value, dict) else value
        for name, value in vars(forecaster).items()
    }
