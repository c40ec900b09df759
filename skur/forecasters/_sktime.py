"""All that skur knows of the private parts of sktime's `BaseForecaster`."""

import copy
import math
from collections.abc import Callable, Iterator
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

# sktime's names for a DataFrame with one, two, and more index levels.
FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_METADATA_OF_Y = ["n_features", "feature_names", "feature_kind"]  # that `fit` keeps


class SktimeAdapter(BaseForecaster):
    """A forecaster that holds a `Fit`, sets its own cutoff, and saves plain data."""

    _fitted: Fit
    _state: str
    # The saved fit that `_fit` adopts during loading. The two underscores are there
    # because sktime's `reset` deletes every attribute without them.
    _being__loaded: Fit | None = None

    def _strategy(self, encoding: Encoding) -> Strategy:
        """Check the parameters, and return the strategy that they describe for an X."""
        raise NotImplementedError

    # Fitting and forecasting

    def _fit_checked(self, y: Any, X: Any, fh: Any) -> Self:
        """Call sktime's `fit`, or for a Series of floats do the same more quickly.

        sktime tries y against every container that it knows, which is slow.
        """
        if X is not None or type(y) is not pd.Series or self._state == "pretrained":
            return BaseForecaster.fit(self, y, X, fh)
        is_valid, _, metadata = check_is_mtype(y, "pd.Series", "Series", _METADATA_OF_Y)
        if not is_valid or y.dtype.kind != "f":
            return BaseForecaster.fit(self, y, X, fh)
        self.reset()
        self._y_metadata = metadata
        self._y_mtype_last_seen = "pd.Series"
        self._is_vectorized = False
        self._update_y_X(y, None)
        self._fit(y=y, X=None, fh=self._check_fh(fh))
        self._state = "fitted"
        return self

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        """Remember and return the horizon of this call, or else the one last given.

        sktime's version returns the attribute, which another thread may have set.
        """
        if fh is None:
            return super()._check_fh(None, pred_int)
        horizon = own_horizon(fh, self._n_dates)
        self._fh = horizon
        return horizon

    def _update_y_X(self, *args: Any, **kwargs: Any) -> None:
        """Keep sktime's copy of the data only if the user's configuration asks for it.

        sktime's version also sets the cutoff, slowly, and moves it back when an old
        value is revised. Here `_keep` sets it.
        """
        if self.get_config()["remember_data"]:
            # skur never reads this copy. Rows that sktime cannot merge into it go on to
            # `_update`, which takes them or says why not.
            with suppress(AttributeError, TypeError, ValueError):
                super()._update_y_X(*args, **kwargs)

    if find_spec("skpro"):
        # If a forecaster defines this method, a pipeline transforms its distribution,
        # which needs skpro. Otherwise it builds a normal one from its own intervals.
        def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
            """Return sktime's default, a normal distribution."""
            return super()._predict_proba(fh=fh, X=X, marginal=marginal)

    def _normal_distribution(self, fh: Any, X: Any) -> Any:
        """Do as sktime's `predict_proba`, without its warning that skpro is missing."""
        exog = None if X is None else convert_to(X, FRAMES)
        return self._predict_proba(fh=self._check_fh(fh), X=exog)

    def _keep(self, fit: Fit) -> None:
        """Store a new fit, and move sktime's cutoff to its last date."""
        self._fitted = fit
        self._cutoff = fit.history.cutoff()

    @property
    def _mtype(self) -> str:
        """The name that sktime has for the container in which y last came."""
        return str(self._y_metadata["mtype"])

    @property
    def _n_dates(self) -> float:
        """The length of the longest series, which limits how far back fh may reach."""
        if not self.is_fitted:
            return math.inf
        return int(self._fitted.history.length.max())

    @property
    def _column_labels(self) -> list:
        """The labels that sktime gives the columns of y in results."""
        variables = self._fitted.history.names.variables
        if len(variables) > 1:
            return list(variables)
        return self._y_metadata["feature_names"]

    def _in_container(self, values: pd.DataFrame | pd.Series) -> Any:
        """Convert a result to the kind of container in which y last came."""
        return convert_to(values, self._mtype, store=dict(self._converter_store_y))

    def _horizon_or(self, fh: Any, default: Any = None) -> ForecastingHorizon:
        """Return `fh`, else the horizon last given, else `default`. Remember none."""
        if fh is not None:
            return own_horizon(fh, self._n_dates)
        if self._fh is None and default is not None:
            return own_horizon(default, self._n_dates)
        return self.fh  # which raises sktime's error if none was ever given

    # Calls that fail

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Restore all of the forecaster's attributes if the block raises."""
        before = copy.copy(self).__dict__
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    @contextmanager
    def _horizon_kept_on_error(self) -> Iterator[None]:
        """Restore the remembered horizon if the block raises.

        Other threads may be forecasting, so the other attributes are left alone.
        """
        before = self._fh
        try:
            yield
        except BaseException:
            self._fh = before
            raise

    # Pretraining

    def _forget_all_but_pretraining(self) -> None:
        """Make the next `fit` keep what `pretrain` learned. sktime 1.0 would not."""
        if getattr(self, "_pretrained_attrs", None):
            self._state = "pretrained"
            self._fh = None

    @contextmanager
    def _pretraining_kept(self) -> Iterator[None]:
        """Put back what `pretrain` learned, after a block that calls `reset`."""
        names = getattr(self, "_pretrained_attrs", ())
        learned = {name: getattr(self, name) for name in names}
        yield
        if learned:
            self.__dict__.update(learned)
            self._pretrained_attrs = list(learned)
            self._state = "pretrained"

    # Copying and saving

    def __copy__(self) -> Self:
        """Return a shallow copy that shares the fit."""
        # Python's default would go through `__getstate__`, and so solve the fit again.
        twin = object.__new__(type(self))
        for name, value in self.__dict__.items():
            # sktime edits some private dictionaries in place.
            twin.__dict__[name] = dict(value) if type(value) is dict else value
        return twin

    def __deepcopy__(self, memo: dict) -> Self:
        """Copy the attributes directly, without saving and loading the fit."""
        twin = object.__new__(type(self))
        memo[id(self)] = twin
        twin.__dict__.update(copy.deepcopy(self.__dict__, memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """Return the parameters, settings and fit in the current saved format."""
        return {
            "format": FORMAT,
            "attributes": _public_attributes(self.__dict__),
            "pretrained": list(getattr(self, "_pretrained_attrs", ())),
            "config": self._changed_settings(BaseForecaster.get_config),
            "tags": self._changed_settings(BaseForecaster.get_tags),
            "learned": pack(self._learned_state()),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild the forecaster from a saved state of any format."""
        if "format" in state:
            state = upgraded(state)
            self._construct(state["attributes"], state["config"], state["tags"])
            if state["pretrained"]:
                self._pretrained_attrs = state["pretrained"]
                self._state = "pretrained"
        else:  # the first format was the attributes as they stood
            attributes = _public_attributes(state)
            attributes.pop("forecasters_", None)
            config, tags = state["_config_dynamic"], state["_tags_dynamic"]
            self._construct(attributes, config, tags)
        saved = unpack(state, lambda: self._strategy(Encoding({})))
        if saved.fit is not None:
            self._adopt_saved_fit(saved, saved.fit)
            self._restore_attributes(state.get("attributes", {}))

    def _learned_state(self) -> Saved:
        """Collect the fit, the horizon last given and the container of y."""
        if not self.is_fitted:
            return Saved(None, None, True, None)
        fh = self._fh
        if fh is None:
            return Saved(self._fitted, None, True, self._mtype)
        return Saved(self._fitted, fh.to_pandas(), fh.is_relative, self._mtype)

    def _changed_settings(self, get_settings: Callable) -> dict[str, Any]:
        """Return the tags, or the settings, that differ from a new forecaster's."""
        usual = get_settings(type(self)(**self.get_params(deep=False)))
        return {
            name: value
            for name, value in get_settings(self).items()
            if name not in usual or usual[name] != value
        }

    def _construct(self, attributes: dict, config: dict, tags: dict) -> None:
        """Call the constructor with saved parameters, and apply saved settings.

        A parameter that is newer than the saved model takes its default.
        """
        names = [name for name in self.get_param_names() if name in attributes]
        type(self).__init__(self, **{name: attributes[name] for name in names})
        self._restore_attributes(attributes)
        tags = {name: value for name, value in tags.items() if name != "sktime_version"}
        self.set_config(**config).set_tags(**tags)

    def _restore_attributes(self, attributes: dict[str, Any]) -> None:
        """Set the saved attributes, but leave the parameters to the constructor."""
        parameters = self.get_param_names()
        for name, value in attributes.items():
            if name not in parameters:
                self.__dict__[name] = value

    def _adopt_saved_fit(self, saved: Saved, fit: Fit) -> None:
        """Have sktime rebuild its own state, by a `fit` that takes the saved one."""
        y = fit.history.y.to_frame()
        if saved.mtype == "pd.Series":
            y = y.iloc[:, 0].rename(fit.history.names.variables[0])
        elif saved.mtype not in FRAMES:
            y = convert_to(y, saved.mtype)
        fh = None
        if saved.horizon is not None:
            fh = ForecastingHorizon(saved.horizon, saved.is_relative)
        tags = dict(self._tags_dynamic)  # which `fit` resets
        self._being__loaded = fit
        BaseForecaster.fit(self, y, fh=fh)
        del self._being__loaded
        self.set_tags(**tags)


def own_horizon(fh: Any, n_dates: float = 0) -> ForecastingHorizon:
    """Return `fh` as a new horizon without a frequency.

    sktime would expand a huge integer in memory, write into the caller's object, and
    refuse two dates a week apart because pandas labels them weekly.
    """
    check_size(fh, n_dates)
    if type(fh) in (int, range):
        return copy.copy(_horizon_of_steps(fh))
    is_relative = None
    if isinstance(fh, ForecastingHorizon):
        is_relative = fh.is_relative
        fh = fh.to_pandas()
    if isinstance(fh, pd.DatetimeIndex | pd.TimedeltaIndex):
        fh = type(fh)(fh, freq=None)
    return check_fh(ForecastingHorizon(fh, is_relative))


@lru_cache(maxsize=8)
def _horizon_of_steps(fh: int | range) -> ForecastingHorizon:
    """Build the horizon of a count or range of steps once, since sktime is slow."""
    return check_fh(ForecastingHorizon(fh))


def check_size(fh: Any, n_dates: float) -> None:
    """Refuse a count or a range of steps beyond the limit, before it is listed.

    Steps in the sample may reach back `n_dates` further than the limit.
    """
    if isinstance(fh, Integral):
        check_step(int(fh))
    elif isinstance(fh, range | pd.RangeIndex) and len(fh):
        first, last = sorted([fh[0], fh[-1]])
        check_step(int(max(last, -first - n_dates)))


def _public_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """Keep the attributes whose names have no leading underscore."""
    return {name: value for name, value in attributes.items() if name[0] != "_"}
