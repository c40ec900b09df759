"""The distribution around a blend's forecasts."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Floats, Ints
from skur._core.algebra.smoothing import exponential_mean
from skur._core.averager.combine.combination import Stack
from skur._core.averager.inputs.periods import base_slots
from skur._core.averager.inputs.window import Gauge
from skur._core.averager.intervals.distribution import Shaped, root_slope
from skur._core.averager.intervals.past_errors import Roots
from skur._core.averager.method import Recipe
from skur._core.data.batch import Batch
from skur._core.forecasts.distribution import Forecast


@dataclass(frozen=True)
class Spread:
    """For N forecasts. Either `stack` or `origins` may have one entry for them all."""

    recent: Batch  # the judged dates of the history
    origins: Ints  # (N,): counted back from their end, which is -1
    stack: Stack  # (B, N): of each forecast's step
    floor: Floats  # (B, 1)
    gauge: Gauge
    recipe: Recipe

    def around(self, mean: Floats, lags: Forecast, phases: Ints) -> Shaped:
        """Shape the errors of (B, N) forecasts, for dates of these phases.

        Their size is a weighted geometric mean of the blend's own past errors' and the
        lag families' standard deviation, which knows of errors not yet seen.
        """
        recipe, errors, worth = self.recipe, self.stack.errors, self.stack.errors.worth
        roots = Roots.of(self.recent, self.gauge, recipe)
        offset = roots.offset * self.gauge.unit
        modelled, modelled_dof = self._modelled(lags)
        modelled *= root_slope(mean, mean + modelled, offset)
        own = self._own_size(roots, phases)
        sd = _geometric(modelled, own, worth, recipe.own_size_rows)
        # A few errors can all be zero by chance, and so would a geometric mean be.
        sd = np.maximum(sd, modelled / (1 + worth / recipe.own_size_rows) ** 2)
        own_dof = np.maximum(np.rint(worth) + 1, recipe.least_dof)

        def for_each(part: Floats) -> Floats:
            return np.broadcast_to(part, mean.shape + part.shape[2:])

        return Shaped(
            mean=np.maximum(mean, self.floor),
            sd=sd,
            dof=np.minimum(own_dof, modelled_dof),
            lasting=np.nan_to_num(lags.lasting),
            shape=for_each(errors.shape),
            own_share=for_each(worth / (worth + recipe.own_shape_rows)),
            offset=for_each(offset),
            floor=for_each(self.floor),
            at_floor=for_each(self._share_at_floor()),
        )

    def _modelled(self, lags: Forecast) -> tuple[Floats, Floats]:
        """Return the lag families' deviation and degrees of freedom, with a pool's."""
        pooled = self.stack.pooled_size * self.gauge.unit
        lent = np.where(pooled > 0, self.recipe.pooled_size_rows, 0.0)
        only_pooled = (lent > 0) & ~(lags.sd > 0)
        dof = np.where(only_pooled, 0.0, np.fmax(lags.dof, 0.0))
        return _geometric(lags.sd, pooled, lent, dof), np.ceil(dof + lent)

    def _own_size(self, roots: Roots, phases: Ints) -> Floats:
        """Return that of past errors, for each origin's volatility and date's slot."""
        recipe, errors = self.recipe, self.stack.errors
        volatility = roots.volatility(recipe)[:, self.origins]
        slots = base_slots(phases, roots.cycle)[..., None]
        factor = np.take_along_axis(errors.slot_factors, slots, axis=2)[..., 0]
        doubt = np.sqrt(1 + recipe.size_doubt / np.maximum(errors.worth, 1.0))
        return errors.size * volatility * self.gauge.unit * factor * doubt

    def _share_at_floor(self) -> Floats:
        """Return how often the series has lately been at its floor, at each origin."""
        recent = self.recent
        is_at_floor = np.where(recent.observed, recent.values == self.floor, np.nan)
        share = exponential_mean(is_at_floor, self.recipe.zero_memory)
        return np.nan_to_num(share[:, self.origins])


def _geometric(
    first: Floats, second: Floats, weight: Floats, against: Floats | float
) -> Floats:
    """Return the geometric mean with `weight` on `second`, `against` on `first`."""
    share = weight / np.maximum(weight + against, 1e-300)
    return first ** (1 - share) * second**share
