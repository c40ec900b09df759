"""Wider intervals where the data cannot rule out a unit root."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from skur._algebra.arrays import Floats, ratio
from skur._ar.lag_family import TEMPERATURE, LagFamily
from skur._ar.paper import best_first_score
from skur._series.batch import Batch, Future

_NEGLIGIBLE = 1e-12  # a weight below this could only spread the other fit's overflow


@dataclass(frozen=True)
class WithPossibleUnitRoot(LagFamily):
    """A family whose variance allows that least squares underestimates a root near 1.

    ``variance = (1 - w) v + w (v_u + (f_u - f)^2)``, where f_u and v_u come from the
    same forecaster with the root imposed, and w is the plausibility of its best
    one-step score. The forecast f stays as it is, and so does step 1, whose
    least squares interval is right.
    """

    fit_with_root: Callable[[], LagFamily]
    c_n: Floats

    def moments(
        self, history: Batch, future: Future, spread: bool
    ) -> tuple[Floats, Floats | None]:
        """Return the family's own forecasts, and the mixed variance."""
        mean, variance = super().moments(history, future, spread)
        if variance is None or len(self.candidates.steps) == 1:
            return mean, variance
        other_mean, other_variance = self._with_root.moments(history, future, spread)
        assert other_variance is not None
        own, other = (
            family.candidates.sample.units for family in (self, self._with_root)
        )
        gap = other_mean - mean + (other.center - own.center) / own.scale
        excess = gap**2 + other_variance - variance
        is_counted = np.isfinite(excess) & (self._weight > _NEGLIGIBLE)
        is_counted[:, 0] = False
        return mean, variance + self._weight * np.where(is_counted, excess, 0.0)

    @cached_property
    def _with_root(self) -> LagFamily:
        """The same forecaster with a unit root imposed, fitted when first needed."""
        return self.fit_with_root()

    @cached_property
    def _weight(self) -> Floats:
        """The unit root's weight, ``1 / (1 + exp(n (s_u / s - 1) / 4))``: (B, 1)."""
        free, imposed = (
            best_first_score(family.candidates.one_step, self.c_n)
            for family in (self, self._with_root)
        )
        excess = np.where(free == imposed, 0.0, ratio(imposed, free, np.inf) - 1)
        return expit(-self.candidates.sample.n_observed * excess / TEMPERATURE)[:, None]
