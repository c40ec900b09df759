"""The roots of the models in use, and forecasts that run away from the data."""

from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, extremes, ratio, weighted_sum
from skur._algebra.polynomial import largest_root
from skur._ar.lag_family import LagFamily
from skur._ar.rows import lag_coefficients
from skur._fitted.contract import Model
from skur._series.batch import Batch, Future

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

    root: Floats  # the largest root, if it enlarges a deviation by `_GROWTH` or more
    ranges: Floats  # the distance of an absurd forecast from the data, in their ranges

    @classmethod
    def of(
        cls, model: Model, history: Batch, future: Future, mean: Floats, asked: Bools
    ) -> "Runaways":
        """Judge the (B, S) forecasts at the steps that are `asked`.

        A forecast is absurd if it lies beyond the `_plausible_range` by more than
        ``1 + (1 + h/n)^2`` times the data's range, which a quadratic trend never does.
        Regressors that leave their own range allow as many times more.
        """
        steps, zeros = model.families[0].steps, np.zeros(len(mean))
        low, high = extremes(history.values)
        leaves_range = (mean < low) | (mean > high)
        if not (leaves_range & asked).any():
            return cls(zeros, zeros)

        beyond = np.where(asked, _beyond(mean, *_plausible_range(history, steps)), 0.0)
        is_implausible = (beyond > 0).any(axis=1)
        last_asked = np.where(asked, np.arange(len(steps)), 0).max(axis=1)
        lags = lags_in_use(model, last_asked)
        roots = zeros.copy()
        roots[is_implausible] = largest_root(lags[is_implausible])
        roots[roots ** steps[last_asked] <= _GROWTH] = 0.0
        if not isinstance(model, LagFamily):  # an average is not one fit's accident
            return cls(roots, zeros)

        allowed = 1 + (1 + steps / history.end[:, None]) ** 2
        allowed *= 1 + _exog_excursion(history, future)[:, None]
        is_absurd = ratio(beyond, high - low) > allowed
        ranges = ratio(_beyond(mean, low, high), high - low)
        return cls(roots, np.where(is_absurd, ranges, 0.0).max(axis=1))


def _plausible_range(history: Batch, steps: Ints) -> tuple[Floats, Floats]:
    """Stretch the data's range by the growth that they have shown: (B, S) bounds.

    The growth is 1.5 times their mean rate, up to a doubling in ten steps. It goes on
    for as many steps as the data span: six rising hours say nothing of the next fifty.
    """
    low, high = extremes(history.values)
    first_date = history.observed.argmax(axis=1, keepdims=True)
    last_date = -1 - history.observed[:, ::-1].argmax(axis=1, keepdims=True)
    first = np.abs(np.take_along_axis(history.values, first_date, axis=1))
    last = np.abs(np.take_along_axis(history.values, last_date, axis=1))
    grown = np.maximum(ratio(last, first), 1.0)
    span = np.maximum(history.end[:, None] - 1, 1)
    rate = np.minimum(_MARGIN * np.log(grown) / span, _FASTEST)
    factor = np.exp(rate * np.minimum(steps, span))
    # Only a series that keeps one sign can be said to grow, and it does so away from 0.
    lowest = np.where(high < 0, low * factor, low)
    highest = np.where(low > 0, high * factor, high)
    return lowest, highest


def _exog_excursion(history: Batch, future: Future) -> Floats:
    """Return how far any regressor ahead leaves its past range, in ranges: (B,)."""
    low, high = extremes(history.exog)
    return ratio(_beyond(future.exog, low, high), high - low).max((1, 2), initial=0.0)


def _beyond(values: Floats, low: Floats, high: Floats) -> Floats:
    """Return the distance of values from a range, which is zero inside it."""
    return np.fmax(np.fmax(values - high, low - values), 0.0)
