"""The adapter to sktime, and all that skur knows of sktime's private parts."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self
from zipfile import ZipFile

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from sktime.utils.validation.forecasting import check_cv

from skur._algebra.arrays import Floats
from skur._checks import checked_probabilities
from skur._fitted.contract import Strategy
from skur._fitted.fit import Fit
from skur._persistence.saving import FORMAT, Saved, pack, unpack, upgraded
from skur._series.frequency.inference import NO_TABLE, TableContext
from skur._series.horizon import Request
from skur._series.panel import Panel, longest_grid
from skur._series.rows.dummies import Encoding
from skur._series.time.clock import conform
from skur.forecasters._inputs import (
    check_size,
    exog_ahead,
    exog_beside,
    explained,
    own_horizon,
    request_of,
    undated_frame,
    warn_of_repeated_rows,
)

# sktime's names for a DataFrame with one, two, and more index levels.
FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
# The setting by which a table hands its context to the forecasters in a composite.
CONTEXT = "skur:context"


class SktimeAdapter(BaseForecaster):
    """An sktime forecaster that keeps a fit, and loses nothing when a call fails.

    A subclass supplies `_new_fit`, and sktime's `_predict` methods. The adapter uses
    only the fit's `history` and `with_history`, and knows nothing of the model.
    """

    _tags = {
        "authors": "skur developers",
        "maintainers": "skur developers",
        "y_inner_mtype": [*FRAMES, "pd.Series"],  # an array becomes the first
        "X_inner_mtype": FRAMES,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,  # checked in `Panel`, for panels too
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:multivariate": True,
        "capability:non_contiguous_X": False,
        "capability:insample": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    _fitted: Fit
    _state: str
    _fh: ForecastingHorizon | None
    # The saved fit that `_fit` adopts during loading. The two underscores are there
    # because sktime's `reset` deletes every attribute without them.
    _being__loaded: Fit | None = None

    # sktime's public methods. Those that fit or update are overridden because sktime
    # changes the forecaster before it knows that the call will succeed.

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
        with self._all_or_nothing():
            if getattr(self, "_pretrained_attrs", None):  # which sktime 1.0 would lose
                self._state, self._fh = "pretrained", None
            return super().fit(y, exog_beside(y, X), fh)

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
        with self._all_or_nothing():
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

    def predict_interval(
        self, fh: Any = None, X: Any = None, coverage: Any = 0.9
    ) -> Any:
        """Return central intervals, which include the error of estimation.

        Parameters
        ----------
        fh : int, list, range, dates or ForecastingHorizon, optional
            The steps or dates. By default, the horizon last given.
        X : pandas.DataFrame or numpy.ndarray, optional
            Regressors for the dates ahead, if `fit` was given any.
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
        # sktime would only say of coverage=95 that an integer is not iterable.
        coverage = checked_probabilities("coverage", coverage)
        return super().predict_interval(fh, X, coverage)

    def predict_quantiles(
        self, fh: Any = None, X: Any = None, alpha: Any = None
    ) -> Any:
        """Return quantiles. They never cross.

        Parameters
        ----------
        fh, X
            As in `predict_interval`.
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
        >>> PlugInAR(order=2).fit(load_lynx()).predict_quantiles(3, alpha=0.9).shape
        (3, 1)
        """
        if alpha is not None:
            alpha = checked_probabilities("alpha", alpha)
        return super().predict_quantiles(fh, X, alpha)

    # What a subclass supplies

    def _new_fit(self, panel: Panel, fh: ForecastingHorizon | None) -> Fit:
        """Fit a panel, and solve the steps of `fh` if it is given."""
        raise NotImplementedError

    def _strategy(self, encoding: Encoding) -> Strategy:
        """Check the parameters, and return the strategy that they describe for an X.

        The adapter asks for it only to load a model of the first saved format.
        """
        raise NotImplementedError

    # The methods that sktime asks every forecaster to fill in

    def _fit(self, y: Any, X: Any, fh: ForecastingHorizon | None) -> None:
        """Fit the data, or adopt the fit of a saved model that is being loaded."""
        self._keep(
            self._being__loaded or self._new_fit(Panel.of(y, X, self._context), fh)
        )
        self._fh = fh

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> None:
        """Add rows, and either fit again or only move the lags."""
        if self._mtype in ("np.ndarray", "numpy3D"):
            raise TypeError("update needs the dates of y. Pass a Series, not an array.")
        fit = self._fitted
        if update_params:
            self._keep(self._new_fit(fit.history.extended(y, X, self._context), None))
        else:
            self._keep(fit.with_history(fit.history.continued(y, X)))

    if find_spec("skpro"):
        # If a forecaster defines this method, a pipeline transforms its distribution,
        # which needs skpro. Otherwise it builds a normal one from its own intervals.
        def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
            """Return sktime's default, a normal distribution."""
            return super()._predict_proba(fh=fh, X=X, marginal=marginal)

    # The three private methods of sktime that skur overrides

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> Any:
        """Have sktime check and convert the data, and name the fault if it refuses."""
        with explained(y, X):
            exog = undated_frame(X) if y is None else X
            return super()._check_X_y(X=exog, y=y, **options)

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        """Return the horizon of this call, or else the one last given.

        sktime's version stores it at once, even for a call that then fails, and returns
        the attribute, which another thread may have set. Here `_fit` and `_forecasting`
        store it.
        """
        if fh is None:
            return super()._check_fh(None, pred_int)
        return own_horizon(fh, self._n_dates)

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

    # Answering a call

    @contextmanager
    def _forecasting(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None
    ) -> Iterator[tuple[Request, pd.DataFrame | None]]:
        """Yield a forecast's request and its dated X, and remember `fh` on success."""
        history = self._fitted.history
        yield request_of(history, fh), exog_ahead(X, history, fh)
        self._fh = fh

    def _checked_exog(self, X: Any, fh: Any) -> pd.DataFrame | None:
        """Check and date the X of a method that sktime does not have."""
        self.check_is_fitted()
        if X is None:
            return None
        with explained(X=X):
            frame = convert_to(undated_frame(X), FRAMES)
        return exog_ahead(frame, self._fitted.history, self._horizon_or(fh))

    def _frame(self, request: Request, values: Floats, *levels: Any) -> pd.DataFrame:
        """Label (R, C) answers, with each variable's beside the others."""
        columns = self._column_labels
        values = np.hstack(np.split(values, len(columns)))
        index = request.index(self._fitted.history)
        labels = pd.MultiIndex.from_product([columns, *levels]) if levels else columns
        return pd.DataFrame(values, index, labels, copy=False)

    def _like_y(self, request: Request, values: Floats) -> pd.DataFrame | pd.Series:
        """Label (R, 1) answers as a Series if y was one, or else as a frame."""
        if self._mtype != "pd.Series":
            return self._frame(request, values)
        history = self._fitted.history
        (name,) = history.names.variables
        return pd.Series(values[:, 0], request.index(history), name=name)

    # The forecaster's state

    @property
    def _context(self) -> TableContext:
        """What a table has told this forecaster about all of its series."""
        return self.get_config().get(CONTEXT) or NO_TABLE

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
    def _all_or_nothing(self) -> Iterator[None]:
        """Restore all of the forecaster's attributes if the block raises."""
        before = copy.copy(self).__dict__
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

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


def _public_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """Keep the attributes whose names have no leading underscore."""
    return {name: value for name, value in attributes.items() if name[0] != "_"}
