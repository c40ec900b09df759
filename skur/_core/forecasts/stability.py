"""The roots of the models in use, and forecasts that run away from the data."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, extremes, ratio, weighted_sum
from skur._core.algebra.polynomial import largest_root
from skur._core.data.batch import Batch, Future
from skur._core.data.rows import lag_coefficients
from skur._core.forecasts.contract import Model
from skur._core.forecasts.lag_family import LagFamily

# These three are judgments. They decide only on warnings, and change no forecast.
_GROWTH = 1.5  # an explosive fit multiplies a deviation by this within the horizon
_MARGIN = 1.5  # growth is plausible up to this multiple of the data's own rate
_FASTEST = np.log(2) / 10  # and up to this rate, which is a doubling in ten steps


def lags_in_use(model: Model, step_index: Ints) -> Floats:
    """Average the one-step fits of the orders used at each series' step: (B, K)."""
    weights = model.weights[np.arange(len(step_index)), step_index].sum(axis=2)
    lags = [
        lag_coefficients(family.one_step.coefficients, family.sample.max_order)
        for family in model.families
    ]
    return weighted_sum(weights[..., None], np.stack(lags, axis=1), axis=(1, 2))


@dataclass(frozen=True)
class Runaways:
    """The series whose forecasts the data do not support: (B,), zero for the others."""

    root: Floats  # the largest, where that has grown a deviation by half
    ranges: Floats  # how many times the data's range lies between them and a forecast

    @classmethod
    def of(
        cls, model: Model, history: Batch, future: Future, mean: Floats, asked: Bools
    ) -> "Runaways":
        """Judge the (B, S) forecasts at the steps that are `asked`.

        A forecast is absurd if it lies beyond the `_plausible` values by more than
        ``1 + (1 + h/n)^2`` times the data's range, which a quadratic trend never does.
        Regressors that leave their own range allow as many times more.
        """
        steps, none = model.families[0].steps, np.zeros(len(mean))
        low, high = extremes(history.values)
        if not (((mean < low) | (mean > high)) & asked).any():
            return cls(none, none)
        beyond = np.where(asked, _beyond(mean, *_plausible(history, steps)), 0.0)
        outside, roots = (beyond > 0).any(axis=1), none.copy()
        last = (asked * np.arange(len(steps))).max(axis=1)
        roots[outside] = largest_root(lags_in_use(model, last)[outside])
        roots[roots ** steps[last] <= _GROWTH] = 0.0
        if not isinstance(model, LagFamily):  # an average is not one fit's accident
            return cls(roots, none)
        allowed = 1 + (1 + steps / history.end[:, None]) ** 2
        allowed *= 1 + _exog_excursion(history, future)[:, None]
        is_absurd = ratio(beyond, high - low) > allowed
        ranges = ratio(_beyond(mean, low, high), high - low)
        return cls(roots, np.where(is_absurd, ranges, 0.0).max(axis=1))


def _plausible(history: Batch, steps: Ints) -> tuple[Floats, Floats]:
    """Stretch the data's range by the growth that they have shown: (B, S) bounds.

    The growth is 1.5 times their mean rate, up to a doubling in ten steps.
    """
    (low, high), observed = extremes(history.values), history.observed
    ends = np.c_[observed.argmax(axis=1), -1 - observed[:, ::-1].argmax(axis=1)]
    first, last = np.abs(np.take_along_axis(history.values, ends, axis=1)).T[..., None]
    grown = np.maximum(ratio(last, first), 1.0)
    rate = _MARGIN * np.log(grown) / np.maximum(history.end[:, None] - 1, 1)
    factor = np.exp(np.minimum(rate, _FASTEST) * steps)
    return np.where(high < 0, low * factor, low), np.where(low > 0, high * factor, high)


def _exog_excursion(history: Batch, future: Future) -> Floats:
    """Return how far any regressor ahead leaves its past range, in ranges: (B,)."""
    low, high = extremes(history.exog)
    return ratio(_beyond(future.exog, low, high), high - low).max((1, 2), initial=0.0)


def _beyond(values: Floats, low: Floats, high: Floats) -> Floats:
    """Return the distance of values from a range, which is zero inside it."""
    return np.fmax(np.fmax(values - high, low - values), 0.0)
