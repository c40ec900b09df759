"""How large an averager's effects are: y's response to each regressor and holiday.

A regressor's response is a partial dependence: the mean of y over the series' last
cycle with that regressor held at one level, less the same mean at a reference level.
The regressor is held there for long, so the response includes what it carries over.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skur._algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._algebra.smoothing import known_mean
from skur._averager.adjust.adjustment import NO_STEPS, Adjustments
from skur._averager.adjust.effects.adjustment import Effects
from skur._averager.inputs.bounds import Bounds
from skur._averager.inputs.calendar import SECONDS_PER_DAY, days_covered, short_periods
from skur._averager.model import Average
from skur._fitted.fit import BatchQuery, Fit
from skur._series.batch import Batch, Future
from skur._series.rows.dummies import Encoding
from skur._series.time.holidays import Holidays

LOW_AND_HIGH = {"low": 0.1, "high": 0.9}  # the quantiles at which a number is reported
_FORMS = np.array(["adds", "both", "multiplies"])  # by thirds of the log form's share

# The dates that a response is averaged over.
_LEAST_DATES = 12  # with fewer, it is that of one month or weekday
_MOST_DATES = 200  # a longer cycle is sampled, to save time


@dataclass(frozen=True)
class _Contrast:
    """Each series' mean y at one level of a regressor or holiday, and without: (B,)."""

    level: str
    value: Floats | float  # of a number at this level, and else NaN
    mean: Floats
    reference: Floats  # the mean at the reference level
    standard_error: Floats  # of the difference; NaN unless asked for
    closes: Bools  # whether this level is a closure
    applies: Bools  # whether the series gets a row for this level
    is_reference: Bools | bool = False
    carried_over: Floats | float = 0.0  # the part of the difference that comes later


def responses(
    query: BatchQuery[Average],
    fit: Fit,
    quantiles: Mapping[str, float] = LOW_AND_HIGH,
    with_standard_errors: bool = False,
) -> pd.DataFrame:
    """Report the effect of each regressor at each level, and that of each holiday.

    The levels of a number are its `quantiles`. The part of an effect that is carried
    over, and a standard error, are in the units of y. The standard error is zero at a
    reference level, and NaN for a closure.
    """
    figures = ["value", "effect", "share", "carried_over"]
    if with_standard_errors:
        figures.append("standard_error")
    columns = ["driver", "level", *figures, "form", "pair"]
    tables = []
    scenarios = _Scenarios.of(query.model, query.history, with_standard_errors)
    if scenarios is not None:
        forms, has_shares = scenarios.forms()
        for name, contrast in scenarios.contrasts(fit.history.encoding, quantiles):
            by_series = _table_by_series(name, contrast, forms, has_shares)
            by_pair = by_series.iloc[query.owner]
            by_pair = by_pair.assign(pair=np.arange(len(query.owner)))
            tables.append(by_pair.loc[contrast.applies[query.owner], columns])
    if tables:
        return pd.concat(tables)
    types = {"pair": int} | dict.fromkeys(figures, float)
    return pd.DataFrame(columns=columns).astype(types)


def _table_by_series(
    name: str, contrast: _Contrast, forms: np.ndarray, has_shares: Bools
) -> pd.DataFrame:
    """Lay out one level of the regressor or holidays `name`, with a row a series."""
    effect = contrast.mean - contrast.reference
    special_cases = [contrast.is_reference, contrast.closes, effect == 0]
    return pd.DataFrame(
        {
            "driver": name,
            "level": contrast.level,
            "value": contrast.value,
            "effect": effect,
            "share": ratio(effect, np.where(has_shares, contrast.reference, 0), np.nan),
            "carried_over": np.where(contrast.closes, 0.0, contrast.carried_over),
            "standard_error": np.where(
                contrast.closes, np.nan, contrast.standard_error
            ),
            "form": np.select(special_cases, ["reference", "closes", "none"], forms),
        }
    )


@dataclass(frozen=True)
class _Scenarios:
    """What y would have been in its last cycle, had one regressor been otherwise."""

    adjustments: Adjustments  # up to the effects, which are the last of them
    effects: Effects
    adjusted: Floats  # (B, N): the adjusted series on the dates of that cycle
    dates: Future  # those dates, with the center in place of a missing regressor
    center: Floats  # (B, q, 1): of each column of X
    is_flag: Bools  # (B, q, 1)
    bounds: Bounds
    with_standard_errors: bool

    @classmethod
    def of(
        cls, model: Average, history: Batch, with_standard_errors: bool
    ) -> "_Scenarios | None":
        """Prepare the last cycle of a history, or return None without effects."""
        whole = model.adjusted(history)
        parts = whole.parts
        for place, effects in enumerate(parts):
            if isinstance(effects, Effects) and effects.blocks:
                n_parts = place + 1
                break
        else:
            return None
        stages = whole.stages[: n_parts + 1]
        past, adjusted = stages[-2:]
        center = np.zeros((*past.exog.shape[:2], 1))
        is_flag = np.zeros(center.shape, bool)
        for series, block in effects.blocks:
            regressors = block.design.regressors
            center[series], is_flag[series] = regressors.center, regressors.is_flag
        is_open = ~whole.structural_zeros
        adjusted = replace(adjusted, values=np.where(is_open, adjusted.values, np.nan))
        places = _last_cycle(adjusted)

        def in_last_cycle(array: np.ndarray) -> np.ndarray:
            """Keep the dates of the last cycle, from a (B, T) or (B, k, T) array."""
            where = places if array.ndim == 2 else places[:, None]
            return np.take_along_axis(array, where, axis=-1)

        exog = in_last_cycle(past.exog)
        dates = Future(
            exog=np.where(np.isnan(exog), center, exog),
            phases=in_last_cycle(past.phases),
            times=None if past.times is None else in_last_cycle(past.times),
        )
        return cls(
            replace(whole, parts=parts[:n_parts], stages=stages),
            effects,
            in_last_cycle(adjusted.values),
            dates,
            center,
            is_flag,
            model.limits.bounds(history.values, places.shape[1]),
            with_standard_errors,
        )

    def forms(self) -> tuple[np.ndarray, Bools]:
        """Name how each series' effects act, and tell if y was never negative: (B,)."""
        share = np.zeros(len(self.adjusted))
        can_multiply = np.zeros(len(self.adjusted), bool)
        for series, block in self.effects.blocks:
            share[series] = block.forms.multiplying_share[:, 0]
            can_multiply[series] = block.forms.can_multiply[:, 0]
        return _FORMS[np.digitize(share, [1 / 3, 2 / 3])], can_multiply

    def contrasts(
        self, encoding: Encoding, quantiles: Mapping[str, float]
    ) -> Iterator[tuple[str, _Contrast]]:
        """Yield the name and the contrasts of each column of X, and of the holidays."""
        _, first_block = self.effects.blocks[0]
        design = first_block.design
        exogenous = design.regressors.exogenous
        n_copies = exogenous.n_lags + 1  # each column is followed by its lags
        sources = np.repeat(exogenous.sources, n_copies)
        for source, (name, levels) in enumerate(encoding.levels.items()):
            columns = np.flatnonzero(sources == source)
            if not len(columns):
                continue
            if levels:
                dummies = np.eye(len(levels))[:, 1:].repeat(n_copies, axis=1)
                by_level = dict(zip(levels, dummies[..., None], strict=True))
                every_series = np.ones(len(self.adjusted), bool)
                contrasts = [*self._of_levels(columns, by_level, every_series)]
            else:
                is_flag = self.is_flag[:, columns[0], 0]
                contrasts = [
                    *self._of_levels(columns, {"off": 0.0, "on": 1.0}, is_flag),
                    *self._of_number(columns, quantiles, ~is_flag),
                ]
            for contrast in contrasts:
                yield str(name), contrast
        if exogenous.holidays:
            for contrast in self._of_holidays(exogenous.holidays, design.step_length):
                yield "holidays", contrast

    def _of_levels(
        self, columns: Ints, by_level: Mapping[str, Floats | float], applies: Bools
    ) -> Iterator[_Contrast]:
        """Compare each level of a flag or a text with the first that is no closure.

        `by_level` gives the values that the batch's `columns` take at each level.
        """
        if not applies.any():
            return
        scenarios = [self._with(columns, values) for values in by_level.values()]
        outcomes = [self._mean_and_closure(scenario) for scenario in scenarios]
        means, closes = (np.array(each) for each in zip(*outcomes, strict=True))
        first_open, series = closes.argmin(axis=0), np.arange(len(applies))
        exog = np.array([scenario.exog for scenario in scenarios])
        reference = self._with(np.arange(exog.shape[2]), exog[first_open, series])
        for place, level in enumerate(by_level):
            is_reference = first_open == place
            yield _Contrast(
                level,
                value=np.nan,
                mean=means[place],
                reference=means[first_open, series],
                standard_error=self._standard_error(scenarios[place], reference),
                closes=closes[place],
                # Of two levels, the reference is simply the other one, and has no row.
                applies=applies if len(by_level) > 2 else applies & ~is_reference,
                is_reference=is_reference,
                carried_over=self._carried_over(scenarios[place], reference),
            )

    def _of_number(
        self, columns: Ints, quantiles: Mapping[str, float], applies: Bools
    ) -> Iterator[_Contrast]:
        """Compare a number's quantiles on open dates with its center.

        Zero is reported too, in the series that it closes.
        """
        if not applies.any():
            return
        reference = self._with(columns, self.center[:, columns[:1]])
        at_center, _ = self._mean_and_closure(reference)
        mean, closes = self._mean_and_closure(self._with(columns, 0.0))
        unknown = np.full_like(mean, np.nan)
        yield _Contrast("zero", 0.0, mean, at_center, unknown, closes, applies & closes)

        past = self.adjustments.stages[-2]
        x = pd.DataFrame(np.where(past.observed, past.exog[:, columns[0]], np.nan))
        values = x.quantile(list(quantiles.values()), axis=1).to_numpy()
        for level, value in zip(quantiles, values, strict=True):
            scenario = self._with(columns, value[:, None, None])
            mean, closes = self._mean_and_closure(scenario)
            error = self._standard_error(scenario, reference)
            is_known = applies & ~np.isnan(value)
            contrast = _Contrast(level, value, mean, at_center, error, closes, is_known)
            later = self._carried_over(scenario, reference)
            yield replace(contrast, carried_over=later)

    def _of_holidays(self, holidays: Holidays, step_length: int) -> Iterator[_Contrast]:
        """Average each holiday's effect over the past dates on which it fell."""
        given, adjusted = self.adjustments.stages[0], self.adjustments.adjusted.values
        assert given.times is not None
        adjusted = np.where(np.isnan(adjusted), known_mean(adjusted), adjusted)
        # A missing regressor has no effect, so without X only the holidays' remains.
        stages = tuple(
            replace(stage, exog=np.full_like(stage.exog, np.nan))
            for stage in self.adjustments.stages
        )
        without_x = replace(self.adjustments, stages=stages)
        parts = without_x.effects(adjusted, None, NO_STEPS)
        effect, baseline = parts[:, -2], parts[:, -1]
        is_closed = (effect == -baseline) & (baseline != 0)

        readings = np.array(days_covered(given.times, step_length or SECONDS_PER_DAY))
        dates_of = np.zeros((len(effect), len(holidays.names), effect.shape[1]), bool)
        for code in range(len(holidays.names)):
            days = holidays.days[holidays.codes == code]
            dates_of[:, code] = _dates_holding(days, readings, given.observed, effect)
        n_dates = count_true(dates_of)
        errors = np.full(n_dates.shape, np.nan)
        if self.with_standard_errors:
            weights = ratio(dates_of, n_dates[..., None])
            errors = self.effects.holiday_standard_errors(adjusted, stages[-2], weights)

        for code, name in enumerate(holidays.names):
            holds, n = dates_of[:, code], n_dates[:, code]
            yield _Contrast(
                name,
                value=np.nan,
                mean=ratio(np.vecdot(baseline + effect, holds), n),
                reference=ratio(np.vecdot(baseline, holds), n),
                standard_error=errors[:, code],
                closes=(n > 0) & (count_true(is_closed & holds) == n),
                applies=n > 0,
            )

    def _with(self, columns: Ints, values: Floats | float) -> Future:
        """Return the dates of the last cycle, with some columns of X held at values."""
        exog = self.dates.exog.copy()
        exog[:, columns] = values
        return replace(self.dates, exog=exog, exog_before=exog)

    def _mean_and_closure(self, scenario: Future) -> tuple[Floats, Bools]:
        """Return the mean y in a scenario, and if all its dates are closed: (B,)."""
        steps = np.arange(scenario.exog.shape[2]) + 1
        estimate = self.adjustments.inverse_transform(self.adjusted, scenario, steps)
        mean = known_mean(self.bounds.clip(estimate.mean))[:, 0]
        is_open = (estimate.factor != 0) & ~np.isnan(self.adjusted)
        return mean, count_true(is_open) == 0

    def _carried_over(self, scenario: Future, reference: Future) -> Floats:
        """Return what a scenario adds after its first date: (B,).

        That is the mean y once it has held for long, less the mean when it has just
        replaced the reference.
        """
        just_begun = replace(scenario, exog_before=reference.exog)
        in_the_long_run, _ = self._mean_and_closure(scenario)
        at_first, _ = self._mean_and_closure(just_begun)
        return in_the_long_run - at_first

    def _standard_error(self, scenario: Future, reference: Future) -> Floats:
        """Return the standard error of the difference in mean y, if asked for: (B,)."""
        if not self.with_standard_errors:
            return np.full(len(self.adjusted), np.nan)
        return self.effects.contrast_standard_error(self.adjusted, scenario, reference)


def _dates_holding(
    days: Ints, readings: Ints, observed: Bools, effect: Floats
) -> Bools:
    """Mark the observed dates whose period holds one of a holiday's days: (B, T).

    `readings`, (R, 2, B, T), are the ways to read the dates as spans of days. Each
    series takes the reading under which the holiday has the largest mean `effect`.
    """
    n_before = np.searchsorted(days, readings)
    holds = (n_before[:, 1] > n_before[:, 0]) & observed
    mean_effect = ratio(np.vecdot(effect, holds), count_true(holds))
    return holds[np.abs(mean_effect).argmax(axis=0), np.arange(len(effect))]


def _last_cycle(batch: Batch) -> Ints:
    """Return the places of each series' last values, in whole cycles: (B, N)."""
    cycle = max(short_periods(batch.periods) or batch.periods, default=1)
    n_dates = cycle * math.ceil(_LEAST_DATES / cycle)
    places = np.argsort(batch.observed, axis=1, kind="stable")[:, -n_dates:]
    n_places = places.shape[1]
    sample = np.linspace(0, n_places - 1, min(n_places, _MOST_DATES))
    return places[:, sample.round().astype(int)]
