"""The forecaster for the best forecast, whichever autoregression gives it."""

import math
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skur._algebra.arrays import Bools, Floats, Ints
from skur._averager.inputs.calendar import RegressorsAndHolidays
from skur._averager.inputs.training import Sums
from skur._averager.reports.cautions import AveragerCautions
from skur._averager.reports.effects import EffectsQuestion, effect_labels
from skur._averager.reports.summary import AveragerSummary
from skur._averager.reports.weights import heaviest, weights
from skur._averager.strategy import Averaging
from skur._checks import MAX_ORDER, checked_flag, whole_number, whole_number_or_none
from skur._fitted.fit import BatchQuery, Fit
from skur._fitted.planning import plan_panel
from skur._fitted.prediction import MEAN, Question, predict
from skur._series.horizon import Request
from skur._series.panel import Panel
from skur._series.rows.dummies import Encoding
from skur._series.time.holidays import guarded_holidays, plain_holidays, read_holidays
from skur._series.time.seasons import has_dates
from skur._warnings import warn
from skur.forecasters._base import BaseAutoregression
from skur.forecasters._inputs import checked_exog_lags, own_horizon, request_of

# Limits on `sp`, far above any real use, which catch mistakes before memory runs out.
_MAX_PERIOD = 1_000_000
_MAX_SEASONS = 8
_PRETRAINED_STEPS = 48  # by default: two days of hours, or four years of months


class MultistepAverager(BaseAutoregression):
    """Average many autoregressions, each step by its own weights.

    Zeros before a launch, closed days, the effects of X and holidays, and outliers are
    taken out first. An effect may carry over to later dates, as that of rain does.
    Three families of short lags are fitted to the seasonally adjusted series: levels, a
    unit root, and a unit root with drift. A fourth, the smoother family, regresses on
    weighted means of the whole past, and sees long seasons and slow levels. The
    weights follow past errors. Any series with at least one value gets a forecast.

    Parameters
    ----------
    max_order : int or None, default None
        The lag families' largest order, K. None takes ``ceil(12 (n/100)^0.25)``, but at
        most 8 and ``(n - 1) / 6``. A value that the data cannot support is an error.
    sp : int, list of int or None, default None
        The seasonal periods; 1 for none. None reads them from the dates: day and week
        for hours, week and year for days, and the year for anything longer.
    floor : float, "auto" or None, default "auto"
        No forecast, quantile or path goes below it. "auto" is 0 for a series that has
        never been negative.
    pool : bool, default False
        Let series of one frequency learn from each other. A forecast then depends on
        the other series. `pretrain` works with either setting.
    holidays : str, mapping, list or None, default None
        A code of the ``holidays`` package, such as "DE" or "US-IL"; a calendar object
        of that package, with its options, weekend and changes; a mapping from date to
        name, for your own events, past and future; or a list of these. Codes need the
        ``holidays`` extra. A saved model keeps the dates that it used.
    exog_lags : int, default 0
        X also acts from this many earlier dates. With those lags and the dummies of
        its text columns, X may have at most 1,000 columns.
    ceiling : float or None, default None
        No forecast, quantile or path goes above it.

    Attributes
    ----------
    pretrained_ : dict
        The sums that `pretrain` has gathered, if it was called.

    Notes
    -----
    Quantiles come from the forecast's own past errors, so they are skewed where the
    data are, and narrow at quiet hours or on quiet days. `predict_var` is the variance
    that they imply.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skur import MultistepAverager
    >>> MultistepAverager().fit(load_airline()).predict(fh=3).round().tolist()
    [446.0, 421.0, 486.0]
    """

    _fitted: Fit[Averaging]
    _tags = {"capability:pretrain": True, "capability:non_contiguous_X": True}

    def __init__(
        self,
        max_order: int | None = None,
        sp: int | list[int] | None = None,
        floor: float | str | None = "auto",
        pool: bool = False,
        holidays: Any = None,
        exog_lags: int = 0,
        ceiling: float | None = None,
    ) -> None:
        self.max_order = max_order
        self.sp = sp
        self.floor = floor
        self.pool = pool
        self.holidays = guarded_holidays(holidays)
        self.exog_lags = exog_lags
        self.ceiling = ceiling
        super().__init__()

    def pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Learn from a panel, for series that `fit` is given later. Further calls add.

        It keeps sums, and no rows. A step beyond those trained for gains only the
        panel's seasonal indices. A series of another frequency gains nothing, and
        neither does any series after a change of `sp`.

        Parameters
        ----------
        y : pandas.DataFrame
            Indexed by series and then time. sktime refuses a frame with a column for
            each series here: pass ``frame.unstack().to_frame()``.
        X : pandas.DataFrame, optional
            Regressors. Their effects become the prior for columns of the same names.
        fh : int, list or range, optional
            The steps to train for. By default, 1 to 48.

        Returns
        -------
        MultistepAverager
            This forecaster, to be fitted next.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.datasets import load_airline
        >>> from skur import MultistepAverager
        >>> y = load_airline()
        >>> panel = pd.concat({"a": y, "b": 3 * y}).to_frame()
        >>> forecaster = MultistepAverager().pretrain(panel).fit(y[-3:])
        >>> print(forecaster.predict(12).idxmax())
        1961-07
        """
        fh = own_horizon(_PRETRAINED_STEPS if fh is None else fh)
        with self._all_or_nothing():
            return super().pretrain(y, X, fh)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and forget the fit but not the pretraining.

        So a tuner keeps it too. `reset` forgets both.

        Examples
        --------
        >>> from skur import MultistepAverager
        >>> MultistepAverager().set_params(floor=None)
        MultistepAverager(floor=None)
        """
        with self._pretraining_kept():
            return super().set_params(**params)

    def get_weights(self, fh: Any = None) -> pd.DataFrame:
        """Return the weight of every candidate. They sum to 1 in each step.

        Parameters
        ----------
        fh : int, list, range or ForecastingHorizon, optional
            The steps. By default, the horizon last given to `fit` or `predict`.

        Returns
        -------
        pandas.DataFrame
            The column ``weight``, indexed by ``step``, ``family``, ``method`` and
            ``order``, after a panel's own levels. The families are ``"levels"``,
            ``"unit_root"``, ``"drift"`` and ``"smoother"``, which has one candidate:
            direct, of order 0.

        Examples
        --------
        >>> from sktime.datasets import load_lynx
        >>> from skur import MultistepAverager
        >>> weights = MultistepAverager().fit(load_lynx()).get_weights(fh=2)
        >>> weights["weight"].groupby("step").sum().round(9).tolist()
        [1.0, 1.0]
        """
        return self._report(fh, weights, ["family", "method", "order"])

    def get_effects(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Split each forecast into a baseline and what regressors and holidays add.

        A flag's effect is that against its being off, a number's against its recent
        mean, and a text's against its first level. Effects that multiply share their
        product in proportion. What a column carries over from earlier dates counts in
        its effect. A closure by X or a holiday takes the whole baseline away, and on a
        weekday that is always closed the baseline itself is zero.

        Parameters
        ----------
        fh, X
            As in `predict`. Steps up to 0 say what was added in the past.
            The baseline is NaN where lags are missing, as just after a gap.

        Returns
        -------
        pandas.DataFrame
            Indexed like `predict`, in the units of y: ``baseline``, a column for each
            column of X, and ``holidays`` if that is set. A row sums to the forecast.
            If y has several columns, each of them has those. A regressor that is itself
            named ``baseline``, or ``holidays`` when that is set, gets the suffix
            ``_regressor``.

        Examples
        --------
        >>> import pandas as pd
        >>> from skur import MultistepAverager
        >>> X = pd.DataFrame({"promo": [t % 7 == 4 for t in range(62)]})
        >>> y = 100 + 50 * X["promo"][:60]
        >>> MultistepAverager().fit(y, X).get_effects(2, X).round()
            baseline  promo
        60     100.0   50.0
        61     100.0    0.0
        """
        given, fit = self._checked_exog(X, fh), self._fitted
        request = request_of(fit.history, self._horizon_or(fh))
        exog = fit.history.read_exog(given)
        values = predict(fit, request, exog, EffectsQuestion.of(fit), self._cautions())
        self._warn_of_unknown_holidays(request)
        has_holidays = self.holidays is not None
        labels = effect_labels(list(fit.history.encoding.levels), has_holidays)
        table = self._frame(request, values[:, : len(labels)], labels)
        return table.droplevel(0, axis=1) if len(self._column_labels) == 1 else table

    def __getstate__(self) -> dict[str, Any]:
        """Return the saved state, with the holidays as plain data."""
        state = super().__getstate__()
        state["attributes"]["holidays"] = plain_holidays(self.holidays, self.is_fitted)
        return state

    @property
    def _pools(self) -> bool:
        """Whether the series learn from each other: the `pool` parameter, checked."""
        return checked_flag("pool", self.pool)

    def _unpooled(self) -> Self:
        """Return an averager with the same settings and pretraining, but no pool."""
        return self.clone().set_params(pool=False)

    @property
    def _pretrained_sums(self) -> Sums:
        """The pooled sums that `pretrain` has gathered, which may be none."""
        return Sums(getattr(self, "pretrained_", {}))

    def _strategy(self, encoding: Encoding) -> Averaging:
        """Check the parameters, and return them as the strategy's settings."""
        # A table has pooled all of its series already, of which these are a chunk.
        of_table = self._context.pool if self._pools else None
        return Averaging(
            max_order=whole_number_or_none("max_order", self.max_order, MAX_ORDER),
            sp=_checked_periods(self.sp),
            floor=_checked_floor(self.floor),
            pools=self._pools and of_table is None,
            sums=self._pretrained_sums + (of_table or Sums()),
            ceiling=_checked_ceiling(self.ceiling, self.floor),
            exogenous=self._regressors_and_holidays(encoding),
        )

    def _regressors_and_holidays(self, encoding: Encoding) -> RegressorsAndHolidays:
        """Describe X's columns, its lags and the holidays to the strategy."""
        names = [str(c) for name in encoding.levels for c in encoding.columns_of(name)]
        sources = map(list(encoding.levels).index, encoding.sources)
        n_lags = checked_exog_lags(self.exog_lags, None, encoding).count
        return RegressorsAndHolidays(
            tuple(names), tuple(sources), n_lags, read_holidays(self.holidays)
        )

    def _new_fit(self, panel: Panel, fh: ForecastingHorizon | None) -> Fit:
        """Fit a panel, and warn of holidays or bounds that will not act as meant."""
        self._check_dated(panel)
        strategy = self._strategy(panel.encoding)
        request = None if fh is None else request_of(panel, fh)
        fit = Fit.of(strategy, panel, request, has_joint_paths=strategy.pools)
        panel.warn_of_unknown_years(fit.strategy.exogenous.holidays)
        _warn_of_broken_bounds(panel, fit.strategy)
        return fit

    def _answer(self, request: Request, X: Any, question: Question) -> Floats:
        """Answer a request, and warn of unknown holidays and of a misplaced floor."""
        answers = super()._answer(request, X, question)
        self._warn_of_unknown_holidays(request)
        strategy = self._fitted.strategy
        if question is MEAN and strategy.floor == "auto":
            _warn_of_cut_forecasts(self._fitted.history, strategy, request, answers)
        return answers

    def _cautions(self) -> AveragerCautions:
        """Return the collector of reasons to distrust a call's forecasts."""
        return AveragerCautions(self._fitted)

    def _selection_report(self, query: BatchQuery) -> pd.DataFrame:
        """Report the heaviest candidate of each pair of one batch."""
        return heaviest(query)

    def _summary(self, request: Request) -> AveragerSummary:
        """Return the summary at the requested steps, which all lie ahead."""
        return AveragerSummary.of(repr(self), self._fitted, request)

    def _warn_of_unknown_holidays(self, request: Request) -> None:
        """Warn if a request reaches years that the holiday calendars do not cover."""
        history, strategy = self._fitted.history, self._fitted.strategy
        furthest = request.furthest(len(history.names))
        history.warn_of_unknown_years(strategy.exogenous.holidays, furthest)

    def _check_dated(self, panel: Panel) -> None:
        """Refuse holidays for series that have no dates."""
        if self.holidays is not None and not has_dates(panel.calendar.like):
            raise ValueError(
                f"holidays needs dates, but y is indexed by {panel.y.dates.dtype}. "
                "Give it a DatetimeIndex or a PeriodIndex, or mark the holidays in X."
            )

    def _panel_sums(self, y: Any, X: Any, steps: Ints) -> Sums:
        """Return the sums that these series add to a pool."""
        panel = Panel.of(y, X, self._context)
        self._check_dated(panel)
        strategy = self._strategy(panel.encoding)
        plan = plan_panel(strategy, panel, np.ones_like(panel.length))
        return strategy.panel_sums(panel, plan, steps)

    def _pretrain(self, y: Any, X: Any, fh: ForecastingHorizon) -> Self:
        """Add a panel's pooled sums to those of earlier calls."""
        steps = fh.to_pandas()
        if not (fh.is_relative and steps.dtype.kind in "iu" and steps[-1] > 0):
            raise ValueError("pretrain needs fh as steps ahead, such as 12, not dates.")
        sums = self._panel_sums(y, X, np.union1d(1, steps[steps > 0]))
        self.pretrained_ = (self._pretrained_sums + sums).by_key
        return self

    def _pretrain_update(self, y: Any, X: Any, fh: ForecastingHorizon) -> Self:
        """Add a further panel's pooled sums, exactly as the first call does."""
        return self._pretrain(y, X, fh)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the parameters that sktime's checks use."""
        return [{}, {"max_order": 1, "sp": 2, "floor": None, "pool": True}]


def _warn_of_broken_bounds(panel: Panel, strategy: Averaging) -> None:
    """Warn of series in which most values lie beyond the user's floor or ceiling.

    Such a bound is usually meant for another scale, as in a pipeline that takes logs.
    """
    values = panel.y.values[:, 0]
    for name, bound, side, is_beyond in (
        ("floor", strategy.floor, "below", np.less),
        ("ceiling", strategy.ceiling, "above", np.greater),
    ):
        if not isinstance(bound, float):
            continue
        n_beyond = _count_by_series(panel, is_beyond(values, bound))
        n_values = _count_by_series(panel, ~np.isnan(values))
        series = np.flatnonzero(n_beyond > n_values / 2)
        if len(series):
            problem = (
                f"has most of its values {side} {name}={bound:g}. If a pipeline "
                "transforms y, the bound applies to the transformed values. State it "
                "on that scale, or leave it out and clip the pipeline's forecasts."
            )
            warn(panel.names.warning(series, f"broken_{name}", problem))


def _warn_of_cut_forecasts(
    panel: Panel, strategy: Averaging, request: Request, forecasts: Floats
) -> None:
    """Warn where ``floor="auto"`` cuts forecasts off at a 0 that may be no limit.

    That is so of logarithms and of scaled values. A series of whole numbers is neither,
    and one that has often been 0, like log(1 + sales), truly ends there.
    """
    is_cut = (forecasts[:, 0] == 0) & (request.shown > 0)
    if not is_cut.any():
        return
    values = panel.y.values[:, 0]
    # A scaler makes the lowest value 0. But X or a holiday can explain even one zero as
    # a closure, which is then rightly forecast as 0.
    can_close = panel.exog is not None or strategy.exogenous.holidays is not None
    has_few_zeros = _count_by_series(panel, values == 0) <= (0 if can_close else 1)
    has_fractions = _count_by_series(panel, values % 1 > 0) > 0
    series = request.series[is_cut & (has_few_zeros & has_fractions)[request.series]]
    if len(series):
        problem = (
            "has forecasts that stop at the floor of 0, where it has hardly ever been. "
            "If its values can be negative, as logarithms and scaled values can, pass "
            "floor=None. If they cannot, pass floor=0."
        )
        warn(panel.names.warning(series, "transformed_floor", problem))


def _count_by_series(panel: Panel, is_counted: Bools) -> Ints:
    """Count the flagged rows of y in each series."""
    return np.add.reduceat(is_counted, panel.y.bounds[:-1])


def _checked_periods(sp: Any) -> tuple[int, ...] | None:
    """Check `sp`, and return its distinct periods in ascending order, or None."""
    if sp is None:
        return None
    given = list(sp) if pd.api.types.is_list_like(sp) else [sp]
    also = ", a list of such, or None"
    periods = {whole_number("sp", period, _MAX_PERIOD, also=also) for period in given}
    if len(periods) > _MAX_SEASONS:
        raise ValueError(f"sp may list {_MAX_SEASONS} periods, not {len(periods)}.")
    return tuple(sorted(periods - {1})) or (1,)


def _checked_floor(floor: Any) -> float | str | None:
    """Check `floor`, and return it as a float, "auto" or None."""
    if floor is None or (isinstance(floor, str) and floor == "auto"):
        return floor
    is_number = isinstance(floor, Real) and not isinstance(floor, bool)
    if not (is_number and float(floor) < math.inf):
        raise ValueError(f"floor must be a number, 'auto' or None, not {floor!r}.")
    return float(floor)


def _checked_ceiling(ceiling: Any, floor: Any) -> float | None:
    """Check `ceiling`, also against the floor, and return it as a float or None."""
    if ceiling is None:
        return None
    is_number = isinstance(ceiling, Real) and not isinstance(ceiling, bool)
    if not (is_number and float(ceiling) > -math.inf):
        raise ValueError(f"ceiling must be a number or None, not {ceiling!r}.")
    if isinstance(floor, Real) and float(floor) > float(ceiling):
        raise ValueError(f"ceiling must be at least the floor, {floor}, not {ceiling}.")
    return float(ceiling)
