"""Every term of some series, at any dates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skur._core.algebra.arrays import Bools, Floats
from skur._core.averager.adjust.effects.holidays import holiday_terms
from skur._core.averager.adjust.effects.month_ends import month_end_terms
from skur._core.averager.adjust.effects.regressors import Regressors
from skur._core.averager.adjust.effects.term import Term
from skur._core.data.batch import Batch, Future


@dataclass(frozen=True)
class Columns:
    """The terms side by side."""

    values: Floats  # (B, m, T): the first q are the slopes of X
    excess: Floats  # (B, q, T): how far X lies beyond the range that `values` cover
    terms: list[Term]

    @property
    def is_main(self) -> Bools:
        """Which columns are those of a main term: (m,)."""
        return self.each([term.is_main for term in self.terms])

    def each(self, by_term: NDArray | list) -> NDArray:
        """Repeat something of each term for its columns: (..., terms) -> (..., m)."""
        return np.repeat(by_term, [term.columns.shape[1] for term in self.terms], -1)


@dataclass(frozen=True)
class Design:
    """What training has settled about the terms."""

    regressors: Regressors
    shows_month_ends: Bools  # (B,)
    periods: tuple[int, ...]
    step_length: int

    def columns(self, dates: Batch | Future) -> Columns:
        """Evaluate the terms. Each date's depend on that date alone."""
        times, holidays = dates.times, self.regressors.drivers.holidays
        z, excess = self.regressors.standardize(dates.exog)
        terms = list(self.regressors.terms(z, times, self.step_length))
        if times is not None and holidays:
            terms += holiday_terms(holidays, times, self.step_length)
        if times is not None and self.shows_month_ends.any():
            terms += month_end_terms(self.shows_month_ends, times, self.periods)
        values = np.concatenate([term.columns for term in terms], axis=1, dtype=float)
        return Columns(values, excess, terms)
