"""Warnings of forecasts that run away from the data, or rest on collinear X."""

from typing import ClassVar

import numpy as np

from skur._algebra.arrays import Floats, Ints, extremes, ratio
from skur._algebra.linalg import largest_root
from skur._ar.collinearity import parted_regressors, warn_of_parted_regressors
from skur._ar.lag_family import WeightedCandidates, lags_in_use
from skur._ar.sample import Terms
from skur._ar.strategy import Selection
from skur._fitted.fit import BatchQuery, Fit
from skur._series.batch import Batch, Future
from skur._warnings import warn

# These three decide only on warnings. With less, real growth is warned of, and with
# more, a forecast that explodes is not.
_GROWTH = 1.5  # an explosive fit multiplies a deviation by this within the horizon
_MARGIN = 1.5  # growth is plausible up to this multiple of the data's own rate
_FASTEST = np.log(2) / 10  # and up to this rate, which is a doubling in ten steps


class LagCautions:
    """The cautions that apply to any forecast from weighted autoregressions."""

    how_to_stabilize: ClassVar[str]

    def __init__(self, fit: Fit, terms: Terms) -> None:
        """Take the `terms` with which the columns of X may be collinear."""
        self._fit, self._terms = fit, terms
        n_series, n_columns = len(fit.history.names), len(fit.history.exog_columns)
        self._roots = np.zeros(n_series)  # zero unless a series' forecasts explode
        # Whether a regressor has parted from others with which it always moved.
        self._has_parted = np.zeros((n_series, n_columns), bool)

    def examine(self, query: BatchQuery, mean: Floats) -> None:
        """Note what is suspect in one batch's (B, S) forecasts, at the steps asked."""
        np.maximum.at(self._roots, query.series, _explosive_roots(query, mean))
        if self._has_parted.size:
            has_parted = parted_regressors(self._fit, query, self._terms)
            self._has_parted[query.series] |= has_parted

    def warn(self) -> None:
        """Give one warning for each kind of suspect forecast that was found."""
        panel = self._fit.history
        if len(exploding := np.flatnonzero(self._roots)):
            problem = (
                "has explosive forecasts: the largest root of its fit is "
                f"{self._roots[exploding[0]]:.4f}, above 1. {self.how_to_stabilize}"
            )
            warn(panel.names.warning(exploding, "explosive", problem))
        if self._has_parted.any():
            warn_of_parted_regressors(panel, self._has_parted)


class SelectionCautions(LagCautions):
    """The cautions of the paper's classes, whose one fit may be an accident."""

    how_to_stabilize = (
        "Use a log transform or a lower order. unit_root=True helps too, as does "
        "MultistepAverager in this forecaster's place."
    )
    how_to_get_rows: ClassVar[str] = (
        "Give it more data, or ask for a lower order or fewer trend, seasonal or X "
        "columns."
    )

    def __init__(self, fit: Fit[Selection]) -> None:
        super().__init__(fit, fit.strategy.terms)
        self._ranges = np.zeros(len(fit.history.names))  # zero unless absurd

    def examine(self, query: BatchQuery, mean: Floats) -> None:
        """Also note the forecasts that lie absurdly far from the data."""
        super().examine(query, mean)
        np.maximum.at(self._ranges, query.series, _absurd_distances(query, mean))

    def warn(self) -> None:
        """Also warn of absurd forecasts, unless an explosive fit explains them."""
        super().warn()
        if len(absurd := np.flatnonzero((self._ranges > 0) & (self._roots == 0))):
            problem = (
                f"has a forecast that lies {self._ranges[absurd[0]]:,.0f} times the "
                "range of its values outside that range. It is what least squares "
                "gives, probably on too few rows. Give it more data, ask for a lower "
                "order or fewer steps, or use MultistepAverager."
            )
            warn(self._fit.history.names.warning(absurd, "absurd", problem))


def _explosive_roots(query: BatchQuery[WeightedCandidates], mean: Floats) -> Floats:
    """Return each series' largest root if it explains implausible forecasts: (B,).

    Such a root enlarges a deviation by `_GROWTH` or more. Other series get zero.
    """
    is_implausible = (_implausible_excess(query, mean) > 0).any(axis=1)
    roots = np.zeros(len(mean))
    if is_implausible.any():
        last_asked = np.where(query.is_asked, np.arange(len(query.steps)), 0).max(
            axis=1
        )
        lags = lags_in_use(query.model, last_asked)
        roots[is_implausible] = largest_root(lags[is_implausible])
        roots[roots ** query.steps[last_asked] <= _GROWTH] = 0.0
    return roots


def _absurd_distances(query: BatchQuery, mean: Floats) -> Floats:
    """Return how many of the data's ranges an absurd forecast lies from them: (B,).

    A forecast is absurd if it lies beyond the `_plausible_range` by more than
    ``1 + (1 + h/n)^2`` times the data's range, which a quadratic trend never does.
    Regressors that leave their own range allow as many times more.
    """
    history, excess = query.history, _implausible_excess(query, mean)
    if not excess.any():
        return np.zeros(len(mean))
    low, high = extremes(history.values)
    allowed = 1 + (1 + query.steps / history.end[:, None]) ** 2
    allowed *= 1 + _exog_excursion(history, query.future)[:, None]
    is_absurd = ratio(excess, high - low) > allowed
    distances = ratio(_beyond(mean, low, high), high - low)
    return np.where(is_absurd, distances, 0.0).max(axis=1)


def _implausible_excess(query: BatchQuery, mean: Floats) -> Floats:
    """Return how far the forecasts asked for lie beyond `_plausible_range`: (B, S)."""
    low, high = extremes(query.history.values)
    if not (((mean < low) | (mean > high)) & query.is_asked).any():
        return np.zeros_like(mean)
    excess = _beyond(mean, *_plausible_range(query.history, query.steps))
    return np.where(query.is_asked, excess, 0.0)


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
