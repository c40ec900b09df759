"""Series as they enter the core, and what is known of the dates ahead."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints

_BY_DATE = ("values", "exog", "phases", "times", "exog_before")


@dataclass(frozen=True)
class Batch:
    """Series on a regular grid, aligned at their ends, with NaN where absent.

    A date's *seasonal position* is its place within a season, such as Monday within the
    week. Its *phase* counts seasonal positions through time, so the phase's remainder
    by the period is the position. A phase rises by one a step, except where the
    calendar slips: at a holiday, a clock change or a 53rd week.
    """

    values: Floats  # (B, T)
    exog: Floats  # (B, q, T)
    end: Ints  # (B,) position of the last date; the first observation is 1
    periods: tuple[int, ...]  # of the P seasons, ascending
    phases: Ints  # (B, P, T)
    # The first columns of `exog` may be *held*: every step reads their value at step 1.
    n_held: int = 0
    # (B, T): wall clock seconds since 1970, or None if there are no dates
    times: Ints | None = None

    @classmethod
    def of(cls, values: Floats, periods: tuple[int, ...] = ()) -> "Batch":
        """Wrap series of one length that have no regressors and no calendar."""
        n_series, n_dates = values.shape
        phases = np.tile(np.arange(n_dates), (n_series, len(periods), 1))
        exog = np.empty((n_series, 0, n_dates))
        return cls(values, exog, np.full(n_series, n_dates), periods, phases)

    @cached_property
    def observed(self) -> Bools:
        """Where there is a value: (B, T)."""
        return ~np.isnan(self.values)

    @property
    def positions(self) -> Ints:
        """The number of each date in its series, from 1 at the first value: (B, T)."""
        return self.end[:, None] + np.arange(1 - self.values.shape[1], 1)

    def tail(self, n_dates: int) -> "Batch":
        """Keep the last dates."""
        if n_dates >= self.values.shape[1]:
            return self
        return _indexed(self, np.s_[..., -n_dates:], _BY_DATE)

    def take(self, series: Ints) -> "Batch":
        """Keep some of the series."""
        return _indexed(self, series, (*_BY_DATE, "end"))

    def without_exog(self) -> "Batch":
        """Drop the regressors."""
        return replace(self, exog=self.exog[:, :0]) if self.exog.shape[1] else self

    def slip(self, sp: int, future: "Future | None" = None) -> Ints:
        """Count the seasonal positions that the calendar has skipped, modulo `sp`.

        The count starts at the first date. It is (B, T), or (B, H) for a `future`.
        """
        phases, positions = self.phases, self.positions
        if future is not None:
            phases = future.phases
            positions = self.end[:, None] + np.arange(1, phases.shape[-1] + 1)
        if sp == 1:
            return np.zeros_like(positions)
        start = self.phases[:, 0, :1] - self.positions[:, :1]
        return (phases[:, 0] - positions - start) % sp


@dataclass(frozen=True)
class Future:
    """Steps 1 to H of a batch."""

    exog: Floats  # (B, q, H); NaN where the user gave none
    phases: Ints  # (B, P, H)
    times: Ints | None = None  # (B, H)
    # (B, q, H): for a what-if, the level at which X is taken to have stood for long
    # before each date. Without it, each date follows the history and the earlier steps.
    exog_before: Floats | None = None

    def at(self, steps: Ints) -> "Future":
        """Keep some of the steps."""
        return _indexed(self, np.s_[..., steps - 1], _BY_DATE)

    def take(self, series: Ints) -> "Future":
        """Keep some of the series."""
        return _indexed(self, series, _BY_DATE)

    def without_exog(self) -> "Future":
        """Drop the regressors."""
        return replace(self, exog=self.exog[:, :0])


def _indexed(dates: Any, index: Any, names: tuple[str, ...]) -> Any:
    """Copy a `Batch` or a `Future`, with `index` applied to each named array it has."""
    changes = {}
    for name in names:
        array = getattr(dates, name, None)
        if array is not None:
            changes[name] = array[index]
    return replace(dates, **changes)
