"""A batch made ready for regression: standardized, with its gaps mapped."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    ahead,
    run_lengths,
    true_places,
    windows,
)
from skur._ar.terms import Terms
from skur._ar.units import Units
from skur._series.batch import Batch


@dataclass(frozen=True)
class Sample:
    """The arrays that regressions are built from. Missing entries hold zero.

    A regression row is named by its origin j, the date of its newest lag. It can
    serve order k if ``usable_order[j] >= k``. The ``*_origins`` methods tell whether
    its target and X are known too.
    """

    batch: Batch
    terms: Terms
    orders: range
    units: Units

    @classmethod
    def of(cls, batch: Batch, terms: Terms, orders: range) -> "Sample":
        """Prepare a batch in its own units."""
        return cls(batch, terms, orders, Units(batch, terms))

    @property
    def max_order(self) -> int:
        """The largest candidate order."""
        return self.orders[-1]

    @property
    def n_exog(self) -> int:
        """The number of exogenous columns, unused ones included."""
        return self.batch.exog.shape[1]

    def width(self, order: int) -> int:
        """Return m, the length of the regressor vector of an order."""
        return self.n_exog + len(self.terms.names) + order

    @cached_property
    def n_other(self) -> Ints:
        """The deterministic and exogenous columns in use, d: (B,)."""
        return len(self.terms.names) + self.units.n_exog

    @cached_property
    def n_observed(self) -> Ints:
        """The length n of each series: (B,)."""
        return self.batch.observed.sum(axis=1)

    @cached_property
    def level(self) -> Floats:
        """The series x: (B, T)."""
        standard = self.units.standardize(self.batch.values)
        return np.where(self.batch.observed, standard, 0.0)

    @cached_property
    def change(self) -> Floats:
        """The differences ``x[j] - x[j-1]``: (B, T)."""
        change = np.zeros_like(self.level)
        change[:, 1:] = self.level[:, 1:] - self.level[:, :-1]
        # Between chosen lags only the sum of the differences counts. The zero that
        # stands for a missing value cancels in that sum, so it has to stay.
        if not self.terms.chosen_lags:
            change *= self.depth > 1
        return change

    @cached_property
    def slips(self) -> bool:
        """Whether some date's seasonal dummy differs from that of its position."""
        return self.terms.sp > 1 and bool(self._slip.any())

    @property
    def is_dated(self) -> bool:
        """Whether a forecast reads X or a slipped season at the dates ahead."""
        return bool(self.n_exog) or self.slips

    @cached_property
    def deterministic(self) -> Floats:
        """The deterministic columns at the date after each origin: (B, d, T).

        Unless the season `slips`, they span the same space at any later date, so all
        steps share them.
        """
        if self.slips:
            return self.slipped_deterministic(np.array([1]))[:, 0]
        return self.terms.columns(self.batch.positions + 1)

    def slipped_deterministic(self, steps: Ints) -> Floats:
        """Return the columns of each target date, moved back h - 1: (B, S, d, T)."""
        after_origin = self.batch.positions[:, None] + 1
        return self.terms.columns(after_origin, ahead(self._slip, steps))

    def exog_ahead(self, steps: Ints) -> Floats:
        """Return the exogenous columns that each step reads: (B, S, q, T)."""
        exog = ahead(self.exog, steps).swapaxes(1, 2)
        if n_held := self.batch.n_held:
            exog = exog.copy()
            exog[:, :, :n_held] = windows(self.exog[:, :n_held], 1, 1).swapaxes(1, 2)
        return exog

    def moving_columns(self, origins: slice, horizon: int) -> Floats:
        """Return the columns that an iteration is given at each step: (B, H, c, C).

        They are the exogenous ones that are not held, then the deterministic ones.
        """
        first, stop, _ = origins.indices(self.level.shape[1])
        near = self._moving[..., first : stop + horizon]
        return windows(near, 0, horizon)[..., : stop - first].swapaxes(1, 2)

    @cached_property
    def exog(self) -> Floats:
        """The exogenous columns: (B, q, T)."""
        if not self.n_exog:
            return self.batch.exog
        return np.nan_to_num(self.units.standardize_exog(self.batch.exog))

    @cached_property
    def exog_known(self) -> Bools:
        """The dates at which each used column that is not held has a value: (B, T)."""
        return self._known(slice(self.batch.n_held, None))

    @cached_property
    def held_known(self) -> Bools:
        """The origins at which every held column in use has a value: (B, T)."""
        return windows(self._known(slice(self.batch.n_held)), 1, 1)[:, 0]

    @cached_property
    def is_target(self) -> Bools:
        """The dates that have a value and regressors: (B, T)."""
        return self.batch.observed & self.exog_known

    @cached_property
    def depth(self) -> Ints:
        """How many observations in a row end at each date: (B, T)."""
        return run_lengths(self.batch.observed)

    @cached_property
    def usable_order(self) -> Ints:
        """The largest order whose lags are all observed at each origin: (B, T)."""
        if not self.terms.chosen_lags:
            return self.depth
        order = self.terms.chosen_lags[-1]
        newest_first = windows(self.batch.observed, 1 - order, order)[:, ::-1]
        has_lags = newest_first[:, self.terms.has_lag(order)].all(axis=1)
        return np.where(has_lags, order, 0)

    @cached_property
    def run_starts(self) -> Ints:
        """The first date of every unbroken run, padded with T: (B, runs)."""
        return true_places(self.depth == 1)

    def direct_origins(self, steps: Ints) -> Bools:
        """Flag the origins whose target date has a value and X: (B, S, T)."""
        origins = ahead(self.is_target, steps)
        return origins & self.held_known[:, None] if self.batch.n_held else origins

    def path_origins(self, steps: Ints) -> Bools:
        """Flag the direct origins that also have X on the way there: (B, S, T)."""
        origins = self.direct_origins(steps)
        if self.exog_known.all():
            return origins
        return origins & (ahead(run_lengths(self.exog_known), steps) >= steps[:, None])

    def overlap_origins(self, steps: Ints) -> Bools:
        """Flag the origins j for which j..j+h-1 are all direct origins: (B, S, T)."""
        lags = self.depth
        if self.terms.chosen_lags:
            lags = run_lengths(self.usable_order > 0)
        if self.batch.n_held:
            lags = np.minimum(lags, run_lengths(self.held_known))
        lags = ahead(lags, steps - 1)
        targets = ahead(self._target_runs, 2 * steps - 1)
        return np.minimum(lags, targets) >= steps[:, None].astype(lags.dtype)

    def at_max_order(self, origins: Bools) -> Bools:
        """Keep the origins that every order can use: (B, S, T)."""
        return origins & (self.usable_order >= self.max_order)[:, None]

    def _known(self, columns: slice) -> Bools:
        """Flag the dates at which no used regressor in `columns` is missing: (B, T)."""
        is_used = self.units.exog_scale[:, columns] > 0
        return (np.isnan(self.batch.exog[:, columns]) & is_used).sum(axis=1) == 0

    @cached_property
    def _slip(self) -> Ints:
        """How far each date's season has run ahead of its position: (B, T)."""
        return self.batch.slip(self.terms.sp)

    @cached_property
    def _moving(self) -> Floats:
        """The `moving_columns` of the date after each origin: (B, c, T)."""
        exog = windows(self.exog[:, self.batch.n_held :], 1, 1)[:, :, 0]
        return np.concatenate([exog, self.deterministic], axis=1)

    @cached_property
    def _target_runs(self) -> Ints:
        """How many dates in a row, up to each, have a value and X: (B, T)."""
        if self.exog_known.all():
            return self.depth
        return run_lengths(self.is_target)
