"""The averager's model: lag families, the smoother family, regressors and a floor."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ahead, weighted_sum
from skur._core.algebra.smoothing import exponential_mean, lagged
from skur._core.criteria.candidates import Candidates
from skur._core.data.batch import Batch, Future
from skur._core.forecasts.contract import Equations
from skur._core.forecasts.distribution import Forecast
from skur._core.forecasts.shaped import Shaped, root_slope
from skur._core.strategies.effects import Effects
from skur._core.strategies.episodes import without_episodes
from skur._core.strategies.error_shape import Roots
from skur._core.strategies.mixture import Mixture
from skur._core.strategies.periods import base_slots
from skur._core.strategies.recipe import Recipe
from skur._core.strategies.smoother import moves, usable_targets
from skur._core.strategies.stacking import Stack
from skur._core.strategies.summaries import Summaries
from skur._core.strategies.window import Gauge, Window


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
        steps = self._steps
        lags, _, mean = self._rest_ahead(history, future, spread)
        mean += self.effects.of_exog(future.exog[..., steps - 1])
        if not spread:
            return Forecast.of_points(np.maximum(mean, self._floor(history)))
        phases = future.phases[..., steps - 1]
        index = np.arange(len(steps))
        return self._shaped(history, lags, mean, phases, index, np.array([-1]))

    def fitted(self, history: Batch) -> Forecast:
        """Forecast each date one step ahead. Before the window, by the lags alone."""
        rest, first = self.effects.remove(history), np.array([1])
        lags, n_dates = self.lags.fitted(rest), history.values.shape[1]
        window = self._window(rest)
        clocks = ahead(window.clocks, first)
        members = self._members(
            window, self.stack.of_steps(first - 1), slice(None), clocks
        )
        usable, shown = usable_targets(window), min(n_dates, self.gauge.n_dates)
        by_date = np.full((2, *history.values.shape), np.nan)
        by_date[..., -shown:] = np.where(usable, lagged(members[:, :, 0], 1), np.nan)[
            ..., -shown:
        ]
        index = np.zeros(n_dates, dtype=np.int64)
        _, mean = self._mixed(lags.mean, by_date, index)
        mean += self.effects.in_the_past(history)
        origins = np.maximum(np.arange(-n_dates, 0) - 1, -min(n_dates, self.n_judged))
        return self._shaped(history, lags, mean, history.phases, index, origins)

    def equations(self, history: Batch, future: Future) -> Equations:
        """Write out the forecasts. All but the lags and X goes into the constant."""
        steps, effects = self._steps, self.effects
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

    @property
    def _steps(self) -> Ints:
        return self.families[0].steps

    def _rest_ahead(
        self, history: Batch, future: Future, spread: bool
    ) -> tuple[Forecast, Floats, Floats]:
        """Return the lag families' forecast of the rest, their share, and the blend."""
        n_missing = int(history.observed[:, ::-1].argmax(axis=1).max())
        rest = self.effects.remove(history.tail(self.gauge.n_dates + n_missing))
        recent = rest.tail(self.n_judged + n_missing)
        lags = self.lags.forecast(recent, _without_exog(future), spread)
        window = self._window(rest)
        clocks = window.clocks_ahead(future, self._steps)
        members = self._members(window, self.stack, slice(-1, None), clocks)[..., 0]
        return lags, *self._mixed(lags.mean, members, np.arange(len(self._steps)))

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
        self, lags: Floats, members: Floats, index: Ints
    ) -> tuple[Floats, Floats]:
        """Return the lags' share and the blend. They stand in for a NaN member."""
        shares = np.array([self.stack.regression_share, self.stack.naive_share])[
            ..., index
        ]
        shares = shares * ~np.isnan(members)
        pull = weighted_sum(shares, members - self.gauge.apply(lags), axis=0)
        return 1 - shares.sum(axis=0), lags + pull * self.gauge.unit

    def _floor(self, history: Batch) -> Floats:
        """Return the least value of each series: (B, 1)."""
        if self.floor == "auto":
            return np.where(
                (history.values < 0).any(axis=1, keepdims=True), -np.inf, 0.0
            )
        return np.full(
            (len(history.values), 1), -np.inf if self.floor is None else self.floor
        )

    def _shaped(
        self,
        history: Batch,
        lags: Forecast,
        mean: Floats,
        phases: Ints,
        index: Ints,
        origins: Ints,
    ) -> Shaped:
        """Give N forecasts the errors of the steps at `index`, from `origins`.

        Their size is a weighted geometric mean of the blend's own past errors' and the
        lag families' standard deviation, which knows of errors not yet seen.
        """
        recipe, errors, unit = self.recipe, self.stack.errors, self.gauge.unit
        recent, floor = history.tail(self.n_judged), self._floor(history)
        roots = Roots.of(recent, self.gauge, recipe)
        worth, offset = errors.worth[:, index], roots.offset * unit
        slots = base_slots(phases, errors.slot_factors.shape[2])
        own = errors.size[:, index] * roots.volatility(recipe)[:, origins] * unit
        own *= errors.slot_factors[np.c_[: len(mean)], index, slots]
        own *= np.sqrt(1 + recipe.size_doubt / np.maximum(worth, 1.0))

        pooled = self.stack.pooled_size[:, index] * unit
        lent = np.where(pooled > 0, recipe.pooled_size_rows, 0.0)
        dof = np.fmax(lags.dof, 0.0) * ~((lent > 0) & ~(lags.sd > 0))
        modelled = _geometric(lags.sd, pooled, lent, dof) * root_slope(mean, offset)
        sd = _geometric(modelled, own, worth, recipe.own_size_rows)
        # A few errors can all be zero by chance, and so would a geometric mean be.
        sd = np.maximum(sd, modelled / (1 + worth / recipe.own_size_rows) ** 2)
        dof = np.minimum(
            np.maximum(np.rint(worth) + 1, recipe.least_dof), np.ceil(dof + lent)
        )

        at_floor = np.where(recent.observed, recent.values == floor, np.nan)
        at_floor = np.nan_to_num(exponential_mean(at_floor, recipe.zero_memory))[
            :, origins
        ]
        shape = errors.shape[:, index] if index[-1] else errors.shape[:, :1]
        return Shaped(
            np.maximum(mean, floor),
            sd,
            dof,
            np.nan_to_num(lags.lasting),
            np.broadcast_to(shape, (*mean.shape, shape.shape[2])),
            worth / (worth + recipe.own_shape_rows),
            *(np.broadcast_to(part, mean.shape) for part in (offset, floor, at_floor)),
        )


def _geometric(
    first: Floats, second: Floats, weight: Floats, against: Floats | float
) -> Floats:
    """Return the geometric mean with `weight` on `second`, `against` on `first`."""
    share = weight / np.maximum(weight + against, 1e-300)
    return first ** (1 - share) * second**share


def _without_exog(future: Future) -> Future:
    return replace(future, exog=future.exog[:, :0])
