"""How large an averager's effects are: the partial dependence of y on each driver."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats, Ints, count_true, ratio
from skur._core.algebra.smoothing import known_mean
from skur._core.averager.adjust.adjustment import Adjustments
from skur._core.averager.adjust.effects.adjustment import Effects
from skur._core.averager.inputs.bounds import Bounds
from skur._core.averager.inputs.calendar import DAY, Holidays, short_periods, spans
from skur._core.averager.model import Average
from skur._core.data.batch import Batch, Future
from skur._fitted.fit import Fit, Solved
from skur._series.rows.dummies import Encoding

LOW_AND_HIGH = {"low": 0.1, "high": 0.9}  # quantiles
_FIGURES = ["value", "effect", "share"]
_LEAST_DATES, _MOST_DATES = 12, 200  # that a response is averaged over
_FORMS = np.array(["adds", "both", "multiplies"])  # by thirds of the log form's weight


@dataclass(frozen=True)
class _Contrast:
    """Each series' mean y with a driver at one level, and at its reference: (B,)."""

    level: str
    value: Floats | float
    mean: Floats
    reference: Floats
    closes: Bools
    applies: Bools
    is_reference: Bools | bool = False


def responses(
    solved: Solved, fit: Fit, quantiles: Mapping[str, float] = LOW_AND_HIGH
) -> pd.DataFrame:
    """Report each driver's effect at each level. Those of a number are `quantiles`."""
    model, tables = solved.model, []
    if isinstance(model, Average) and (found := _Responses.of(model, solved.history)):
        form, has_shares = found.forms()
        for driver, each in found.contrasts(fit.history.encoding, quantiles):
            effect = each.mean - each.reference
            cases = [each.is_reference, each.closes, effect == 0]
            kind = np.select(cases, ["reference", "closes", "none"], form)
            share = ratio(effect, each.reference * has_shares, np.nan)
            figures = dict(zip(_FIGURES, (each.value, effect, share), strict=True))
            table = pd.DataFrame(
                {"driver": driver, "level": each.level, **figures, "form": kind}
            )
            table = table.iloc[solved.owner].assign(pair=np.arange(len(solved.owner)))
            tables.append(table[each.applies[solved.owner]])
    if tables:
        return pd.concat(tables)
    columns = ["driver", "level", *_FIGURES, "form", "pair"]
    return pd.DataFrame(columns=columns).astype(
        {"pair": int} | dict.fromkeys(_FIGURES, float)
    )


@dataclass(frozen=True)
class _Responses:
    """What y would have been in its last cycle, had one driver been otherwise."""

    adjustments: Adjustments  # of which the effects are the last
    effects: Effects
    rest: Floats  # (B, N)
    dates: Future
    center: Floats  # (B, q, 1)
    is_flag: Bools
    bounds: Bounds

    @classmethod
    def of(cls, model: Average, history: Batch) -> "_Responses | None":
        """Give None for a model without effects."""
        parts = model.adjustments.parts
        part = next((p for p in parts if isinstance(p, Effects) and p.blocks), None)
        if part is None:
            return None
        n_parts = 1 + [each is part for each in parts].index(True)
        whole = model.adjusted(history)
        stages = whole.stages[: n_parts + 1]
        past, rest = stages[-2:]
        center, is_flag = np.zeros((2, *past.exog.shape[:2], 1))
        for series, block in part.blocks:
            regressors = block.design.regressors
            center[series], is_flag[series] = regressors.center, regressors.is_flag
        places = _last_cycle(rest)

        def pick(array: np.ndarray) -> np.ndarray:
            where = places if array.ndim == 2 else places[:, None]
            return np.take_along_axis(array, where, axis=-1)

        exog, times = pick(past.exog), None if past.times is None else pick(past.times)
        return cls(
            replace(whole, parts=parts[:n_parts], stages=stages),
            part,
            pick(rest.values),
            Future(np.where(np.isnan(exog), center, exog), pick(past.phases), times),
            center,
            is_flag > 0,
            model.limits.bounds(history.values, places.shape[1]),
        )

    def forms(self) -> tuple[np.ndarray, Bools]:
        """Name each series' form, and tell if it has never been negative: (B,)."""
        weight, can_multiply = np.zeros((2, len(self.rest), 1))
        for series, block in self.effects.blocks:
            a, b = block.forms.additive, block.forms.multiplicative
            weight[series] = ratio(b, a + b)
            can_multiply[series] = block.forms.can_multiply
        return _FORMS[np.digitize(weight[:, 0], [1 / 3, 2 / 3])], can_multiply[:, 0] > 0

    def contrasts(
        self, encoding: Encoding, quantiles: Mapping[str, float]
    ) -> Iterator[tuple[str, _Contrast]]:
        """Yield those of each column of X as it was given, and then of the holidays."""
        design = self.effects.blocks[0][1].design
        drivers = design.regressors.drivers
        sources = np.repeat(drivers.sources, drivers.n_lags + 1)
        for source, (name, levels) in enumerate(encoding.levels.items()):
            if not len(places := np.flatnonzero(sources == source)):
                continue
            if levels:
                dummies = np.eye(len(levels))[:, 1:].repeat(drivers.n_lags + 1, axis=1)
                states = dict(zip(levels, dummies[..., None], strict=True))
                found = [
                    *self._of_levels(places, states, np.ones(len(self.rest), bool))
                ]
            else:
                is_flag = self.is_flag[:, places[0], 0]
                found = [
                    *self._of_levels(places, {"off": 0.0, "on": 1.0}, is_flag),
                    *self._of_number(places, quantiles, ~is_flag),
                ]
            yield from ((str(name), contrast) for contrast in found)
        if drivers.holidays:
            found = [*self._of_holidays(drivers.holidays, design.step_length)]
            yield from (("holidays", contrast) for contrast in found)

    def _of_levels(
        self, places: Ints, states: Mapping[str, Floats | float], applies: Bools
    ) -> Iterator[_Contrast]:
        """Compare each with the first that is no closure."""
        if not applies.any():
            return
        found = [self._mean_at(places, state) for state in states.values()]
        means, closes = (np.array(each) for each in zip(*found, strict=True))
        first = closes.argmin(axis=0)
        reference = means[first, np.arange(len(first))]
        for i, level in enumerate(states):
            is_first = first == i
            shown = applies & (~is_first | (len(states) > 2))  # of two, it is the other
            yield _Contrast(
                level, np.nan, means[i], reference, closes[i], shown, is_first
            )

    def _of_number(
        self, places: Ints, quantiles: Mapping[str, float], applies: Bools
    ) -> Iterator[_Contrast]:
        """Compare its quantiles when open, and a zero that closes, with its mean."""
        if not applies.any():
            return
        past, center = self.adjustments.stages[-2], self.center[:, places[:1]]
        reference, _ = self._mean_at(places, center)
        mean, closes = self._mean_at(places, 0.0)
        yield _Contrast("zero", 0.0, mean, reference, closes, applies & closes)
        x = pd.DataFrame(np.where(past.observed, past.exog[:, places[0]], np.nan))
        values = x.quantile(list(quantiles.values()), axis=1).to_numpy()
        for level, value in zip(quantiles, values, strict=True):
            mean, closes = self._mean_at(places, value[:, None, None])
            is_known = applies & ~np.isnan(value)
            yield _Contrast(level, value, mean, reference, closes, is_known)

    def _of_holidays(self, holidays: Holidays, step_length: int) -> Iterator[_Contrast]:
        """Average over the past dates that hold each, since it cannot be moved."""
        given, rest = self.adjustments.stages[0], self.adjustments.rest.values
        assert given.times is not None
        rest = np.where(np.isnan(rest), known_mean(rest), rest)
        # A missing regressor has no effect, which leaves the holidays' to itself.
        stages = tuple(
            replace(s, exog=s.exog * np.nan) for s in self.adjustments.stages
        )
        parts = replace(self.adjustments, stages=stages).effects(
            rest, None, np.arange(0)
        )
        effect, baseline = parts[:, -2], parts[:, -1]
        is_closed = (effect == -baseline) & (baseline != 0)
        figures = np.array([baseline + effect, baseline, is_closed])
        readings = np.array(spans(given.times, step_length or DAY))  # (R, 2, B, T)
        for code, name in enumerate(holidays.names):
            before = np.searchsorted(holidays.days[holidays.codes == code], readings)
            holds = (before[:, 1] > before[:, 0]) & given.observed
            n = holds.sum(axis=2)
            means = ratio(np.vecdot(figures[:, None], holds), n)  # (3, R, B)
            best = np.abs(means[0] - means[1]).argmax(axis=0), np.arange(len(rest))
            mean, reference, closed = means[:, *best]
            yield _Contrast(name, np.nan, mean, reference, closed == 1, n[best] > 0)

    def _mean_at(self, places: Ints, values: Floats | float) -> tuple[Floats, Bools]:
        """Hold some columns at `values`. Give the mean y, and if that closes: (B,)."""
        exog = self.dates.exog.copy()
        exog[:, places] = values
        dates, steps = replace(self.dates, exog=exog), np.arange(exog.shape[2]) + 1
        found = self.adjustments.inverse_transform(self.rest, dates, steps)
        mean = known_mean(self.bounds.clip(found.mean))[:, 0]
        return mean, count_true(found.factor != 0) == 0


def _last_cycle(rest: Batch) -> Ints:
    """Locate each series' last values, in whole cycles of its season: (B, N)."""
    cycle = max(short_periods(rest.periods) or rest.periods, default=1)
    n_dates = cycle * -(-_LEAST_DATES // cycle)
    places = np.argsort(rest.observed, axis=1, kind="stable")[:, -n_dates:]
    some = np.linspace(0, places.shape[1] - 1, min(places.shape[1], _MOST_DATES))
    return places[:, some.round().astype(int)]
