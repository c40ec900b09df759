"""All that skur knows of sktime's private parts, in one file."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.util import find_spec
from numbers import Integral
from typing import Any, Self

import pandas as pd
from sktime.datatypes import check_is_mtype, convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_fh

from skur._core.forecasts.contract import Strategy
from skur._fitted.fit import Fit
from skur._persistence.saving import FORMAT, Saved, pack, unpack, upgraded
from skur._series.horizon import check_step
from skur._series.rows.dummies import Encoding

FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_METADATA = ["n_features", "feature_names", "feature_kind"]  # that `fit` keeps of y


class SktimeAdapter(BaseForecaster):
    """A forecaster that holds a `Fit`, sets its own cutoff, and saves plain data."""

    _fitted: Fit
    _state: str
    # sktime's `reset` spares attributes with two underscores in their name.
    _being__loaded: Fit | None = None

    def _strategy(self, encoding: Encoding) -> Strategy:
        """Check the parameters, and return what they describe for these regressors."""
        raise NotImplementedError

    def _fit_checked(self, y: Any, X: Any, fh: Any) -> Self:
        """Do as sktime's `fit`, but spare a Series the search for its container."""
        if X is not None or type(y) is not pd.Series or self._state == "pretrained":
            return BaseForecaster.fit(self, y, X, fh)
        is_valid, _, metadata = check_is_mtype(y, "pd.Series", "Series", _METADATA)
        if not is_valid or y.dtype.kind != "f":
            return BaseForecaster.fit(self, y, X, fh)
        self.reset()
        self._y_metadata, self._y_mtype_last_seen = metadata, "pd.Series"
        self._is_vectorized = False
        self._update_y_X(y, None)
        self._fit(y=y, X=None, fh=self._check_fh(fh))
        self._state = "fitted"
        return self

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        """Return this call's horizon. sktime's would be another thread's at times."""
        if fh is None:
            return super()._check_fh(None, pred_int)
        self._fh = horizon = own_horizon(fh, self._n_dates)
        return horizon

    def _update_y_X(self, *args: Any, **kwargs: Any) -> None:
        """Leave the cutoff to `_keep`: sktime's way is slow, and goes back at times."""
        if self.get_config()["remember_data"]:
            # skur never reads this copy. Rows that sktime cannot pool into it go on to
            # `_update`, which takes them or says why not.
            with suppress(AttributeError, TypeError, ValueError):
                super()._update_y_X(*args, **kwargs)

    if find_spec("skpro"):
        # A pipeline transforms a distribution that is defined here, which needs skpro.
        # Without one it builds a normal distribution from its own intervals.
        def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
            return super()._predict_proba(fh=fh, X=X, marginal=marginal)

    def _normal(self, fh: Any, X: Any) -> Any:
        """Do as sktime's `predict_proba`, which would warn that skpro is missing."""
        exog = None if X is None else convert_to(X, FRAMES)
        return self._predict_proba(fh=self._check_fh(fh), X=exog)

    def _keep(self, fit: Fit) -> None:
        self._fitted, self._cutoff = fit, fit.history.cutoff()

    @property
    def _mtype(self) -> str:
        """The name that sktime has for the container in which y last came."""
        return str(self._y_metadata["mtype"])

    @property
    def _n_dates(self) -> float:
        """The length of the longest series, to which fh may reach back."""
        return int(self._fitted.history.length.max()) if self.is_fitted else math.inf

    @property
    def _column_labels(self) -> list:
        """The columns of y as sktime labels results."""
        variables = self._fitted.history.names.variables
        return (
            list(variables) if len(variables) > 1 else self._y_metadata["feature_names"]
        )

    def _in_container(self, values: pd.DataFrame | pd.Series) -> Any:
        return convert_to(values, self._mtype, store=dict(self._converter_store_y))

    def _horizon_or(self, fh: Any, default: Any = None) -> ForecastingHorizon:
        """Return `fh`, or else the horizon last given, and remember neither."""
        if fh is None and (self._fh is not None or default is None):
            return self.fh
        return own_horizon(default if fh is None else fh, self._n_dates)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo what the block did to the forecaster, if it raises."""
        before = copy.copy(self).__dict__
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    @contextmanager
    def _horizon_kept_on_error(self) -> Iterator[None]:
        """Do the same for a block that other threads may run too."""
        before = self._fh
        try:
            yield
        except BaseException:
            self._fh = before
            raise

    def _forget_all_but_pretraining(self) -> None:
        """Keep what `pretrain` learned through another `fit`; sktime 1.0 does not."""
        if getattr(self, "_pretrained_attrs", None):
            self._state, self._fh = "pretrained", None

    @contextmanager
    def _pretraining_kept(self) -> Iterator[None]:
        """Put back what `pretrain` learned, after a block that resets."""
        learned = {n: getattr(self, n) for n in getattr(self, "_pretrained_attrs", ())}
        yield
        if learned:
            self.__dict__.update(learned)
            self._pretrained_attrs, self._state = list(learned), "pretrained"

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        # sktime edits some dictionaries in place.
        twin.__dict__.update(
            (name, dict(value) if isinstance(value, dict) else value)
            for name, value in self.__dict__.items()
        )
        return twin

    def __deepcopy__(self, memo: dict) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(self.__dict__, memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        saved = Saved(None, None, True, None)
        if self.is_fitted and self._fh is None:
            saved = Saved(self._fitted, None, True, self._mtype)
        elif self.is_fitted:
            fh = self._fh
            saved = Saved(self._fitted, fh.to_pandas(), fh.is_relative, self._mtype)
        return {
            "format": FORMAT,
            "attributes": _public(self.__dict__),
            "pretrained": list(getattr(self, "_pretrained_attrs", ())),
            "config": self._own_settings(self.get_config(), BaseForecaster.get_config),
            "tags": self._own_settings(self.get_tags(), BaseForecaster.get_tags),
            "learned": pack(saved),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "format" in state:
            state = upgraded(state)
            self._construct(state["attributes"], state["config"], state["tags"])
            if state["pretrained"]:
                self._pretrained_attrs, self._state = state["pretrained"], "pretrained"
        else:
            attributes = _public(state)
            attributes.pop("forecasters_", None)
            self._construct(
                attributes, state["_config_dynamic"], state["_tags_dynamic"]
            )
        saved = unpack(state, lambda: self._strategy(Encoding({})))
        if saved.fit is not None:
            self._enter_again(saved, saved.fit)
            self.__dict__.update(state.get("attributes", {}))

    def _construct(self, attributes: dict, config: dict, tags: dict) -> None:
        names = self.get_param_names()
        type(self).__init__(
            self, **{n: attributes[n] for n in names if n in attributes}
        )
        self.__dict__.update(attributes)
        tags = {name: value for name, value in tags.items() if name != "sktime_version"}
        self.set_config(**config).set_tags(**tags)

    def _enter_again(self, saved: Saved, fit: Fit) -> None:
        """Have sktime rebuild its own state, by a `fit` that adopts the saved one."""
        history, fh = fit.history, None
        y = history.y.to_frame()
        if saved.mtype == "pd.Series":
            y = y.iloc[:, 0].rename(history.names.variables[0])
        elif saved.mtype not in FRAMES:
            y = convert_to(y, saved.mtype)
        if saved.horizon is not None:
            fh = ForecastingHorizon(saved.horizon, saved.is_relative)
        self._being__loaded, tags = fit, dict(self._tags_dynamic)
        BaseForecaster.fit(self, y, fh=fh)
        del self._being__loaded
        self.set_tags(**tags)

    def _own_settings(self, settings: dict[str, Any], read: Any) -> dict[str, Any]:
        """Keep the tags or the configuration that differ from a new forecaster's."""
        usual = read(type(self)(**self.get_params(deep=False)))
        return {k: v for k, v in settings.items() if k not in usual or usual[k] != v}


def own_horizon(fh: Any, n_dates: float = 0) -> ForecastingHorizon:
    """Return `fh` as a new horizon without a frequency.

    sktime would expand a huge integer in memory, write into the caller's object, and
    refuse two dates a week apart because pandas labels them weekly.
    """
    check_size(fh, n_dates)
    if type(fh) in (int, range):
        return copy.copy(_counted_horizon(fh))
    is_relative = None
    if isinstance(fh, ForecastingHorizon):
        fh, is_relative = fh.to_pandas(), fh.is_relative
    if isinstance(fh, pd.DatetimeIndex | pd.TimedeltaIndex):
        fh = type(fh)(fh, freq=None)
    return check_fh(ForecastingHorizon(fh, is_relative))


@lru_cache(maxsize=8)
def _counted_horizon(fh: int | range) -> ForecastingHorizon:
    return check_fh(ForecastingHorizon(fh))


def check_size(fh: Any, n_dates: float) -> None:
    """Refuse a count or a range of steps beyond the limit, before it is listed."""
    if isinstance(fh, Integral):
        check_step(int(fh))
    elif isinstance(fh, range | pd.RangeIndex) and len(fh):
        first, last = sorted([fh[0], fh[-1]])
        check_step(int(max(last, -first - n_dates)))


def _public(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if name[0] != "_"}
