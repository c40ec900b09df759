"""The averager's model: lag families, the smoother family, regressors and a floor."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ahead, weighted_sum
from skur._core.algebra.smoothing import lagged
from skur._core.averager.adjust.effects import Effects
from skur._core.averager.adjust.outliers import without_episodes
from skur._core.averager.combine.combination import Stack
from skur._core.averager.inputs.features import Summaries
from skur._core.averager.inputs.window import Gauge, Window
from skur._core.averager.intervals.empirical import Spread
from skur._core.averager.members.lags.families import Mixture
from skur._core.averager.members.ridge import moves, usable_targets
from skur._core.averager.method import Recipe
from skur._core.criteria.candidates import Candidates
from skur._core.data.batch import Batch, Future
from skur._core.forecasts.contract import Equations
from skur._core.forecasts.distribution import Forecast


@dataclass(frozen=True)
class Blend:
    """Every family forecasts y less the regressors' effect, and that is added back."""

    lags: Mixture
    stack: Stack
    effects: Effects
    gauge: Gauge
    n_judged: int  # the last dates, which the lag families were fitted on
    floor: float | str | None
    recipe: Recipe

    @property
    def families(self) -> tuple[Candidates, ...]:
        """The candidates of each lag family."""
        return self.lags.families

    @property
    def weights(self) -> Floats:
        """Each candidate's share among them: (B, S, F, 2, K)."""
        return self.lags.weights

    @property
    def smoother_share(self) -> Floats:
        """That of the regression and the seasonal naive forecast together: (B, S)."""
        return self.stack.regression_share + self.stack.naive_share

    @property
    def response_lags(self) -> Floats:
        """Those of the lag families."""
        return self.lags.response_lags

    def forecast(self, history: Batch, future: Future, spread: bool) -> Forecast:
        """Forecast each step."""
        steps = self.lags.steps
        lags, _, mean = self._rest_ahead(history, future, spread)
        mean += self.effects.of_exog(future.exog[..., steps - 1])
        if not spread:
            return Forecast.of_points(np.maximum(mean, self._floor(history)))
        spread_ahead = self._spread(history, np.array([-1]), self.stack)
        return spread_ahead.around(mean, lags, future.phases[..., steps - 1])

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date one step ahead. Before the window, by the lags alone."""
        rest, n_dates = self.effects.remove(history), history.values.shape[1]
        lags, window = self.lags.fitted(rest), self._window(rest)
        stack = self.stack.of_steps(np.array([0]))
        clocks = ahead(window.clocks, np.array([1]))
        by_origin = self._members(window, stack, slice(None), clocks)[:, :, 0]
        by_target = np.where(usable_targets(window), lagged(by_origin, 1), np.nan)
        members = np.full((2, *history.values.shape), np.nan)
        members[..., -self.gauge.n_dates :] = by_target[..., -n_dates:]
        _, mean = self._mixed(lags.mean, members, stack)
        mean += self.effects.in_the_past(history)
        origins = np.maximum(np.arange(-n_dates, 0) - 1, -min(n_dates, self.n_judged))
        return self._spread(history, origins, stack).around(mean, lags, history.phases)

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write out the forecasts. All but the lags and X goes into the constant."""
        steps, effects = self.lags.steps, self.effects
        lags, share, mean = self._rest_ahead(history, future, spread=False)
        if not history.exog.shape[1]:
            mean = np.maximum(mean, self._floor(history))
        own = self.lags.equations(effects.remove(history), _without_exog(future))
        lag_weights = share[..., None] * own.lags
        constant = share * own.deterministic[..., 0] + (mean - share * lags.mean)

        recent = effects.in_the_past(history.tail(own.lags.shape[2]))[:, None, ::-1]
        constant -= np.vecdot(lag_weights[..., : recent.shape[2]], recent)
        constant -= (effects.slopes * effects.center).sum(axis=1)
        is_own_step = steps[:, None, None] == np.arange(1, steps[-1] + 1)
        exog = effects.slopes[:, None] * is_own_step
        return Equations(lag_weights, constant[..., None], exog, own.names)

    def _rest_ahead(
        self, history: Batch, future: Future, spread: bool
    ) -> tuple[Forecast, Floats, Floats]:
        """Return the lag families' forecast of the rest, their share, and the blend."""
        n_missing = int(history.observed[:, ::-1].argmax(axis=1).max())
        rest = self.effects.remove(history.tail(self.gauge.n_dates + n_missing))
        recent = rest.tail(self.n_judged + n_missing)
        lags = self.lags.forecast(recent, _without_exog(future), spread)
        window = self._window(rest)
        clocks = window.clocks_ahead(future, self.lags.steps)
        members = self._members(window, self.stack, slice(-1, None), clocks)[..., 0]
        return lags, *self._mixed(lags.mean, members, self.stack)

    def _window(self, rest: Batch) -> Window:
        gauge = self.gauge
        recent = without_episodes(rest.tail(gauge.n_dates), gauge.support, self.recipe)
        return Window.of(recent, gauge)

    def _members(
        self, window: Window, stack: Stack, origins: slice, clocks: Ints
    ) -> Floats:
        """Return the regression's and the naive forecast of z: (2, B, S, T)."""
        summaries = Summaries.of(window, self.recipe)
        at_targets = summaries.at_targets(origins, clocks)
        move = moves(at_targets, summaries.at_origin[..., origins], stack.coefficients)
        regression = summaries.level[:, None, origins] + move
        return np.stack([regression, summaries.seasonal_naive(origins, clocks)])

    def _mixed(
        self, lags: Floats, members: Floats, stack: Stack
    ) -> tuple[Floats, Floats]:
        """Return the lags' share and the blend. They stand in for a NaN member."""
        shares = np.array([stack.regression_share, stack.naive_share])
        shares = shares * ~np.isnan(members)
        pull = weighted_sum(shares, members - self.gauge.apply(lags), axis=0)
        return 1 - shares.sum(axis=0), lags + pull * self.gauge.unit

    def _floor(self, history: Batch) -> Floats:
        """Return the least value of each series: (B, 1)."""
        if self.floor == "auto":
            has_negatives = (history.values < 0).any(axis=1, keepdims=True)
            return np.where(has_negatives, -np.inf, 0.0)
        floor = -np.inf if self.floor is None else self.floor
        return np.full((len(history.values), 1), floor)

    def _spread(self, history: Batch, origins: Ints, stack: Stack) -> Spread:
        recent, floor = history.tail(self.n_judged), self._floor(history)
        return Spread(recent, origins, stack, floor, self.gauge, self.recipe)


def _without_exog(future: Future) -> Future:
    return replace(future, exog=future.exog[:, :0])
