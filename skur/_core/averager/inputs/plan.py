"""What the averager settles for each series, whatever the horizon."""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, Ints
from skur._core.averager.inputs.periods import Year
from skur._core.forecasts.contract import Plan


@dataclass(frozen=True)
class AveragingPlan(Plan):
    """Its seasons and windows: (B,)."""

    adjusted_period: Ints  # the season that the lag families take out, or 1
    n_dates: Ints  # of the smoother's window
    n_validation: Ints  # the last of those: lag families fit them, and set the weights
    step_length: Ints  # in seconds, or 0 if unknown
    is_year: Bools  # (B, P): of each period

    @property
    def kinds(self) -> list[Ints]:
        """What the series of a batch must have in common."""
        own = [self.adjusted_period, self.n_dates, self.n_validation, self.step_length]
        return [*super().kinds, *own]

    @property
    def shortest_period(self) -> Ints:
        """That of the seasons of which a series has two cycles, or 1."""
        return np.where(self.adjusted_period > 1, self.periods[:, 0], 1)

    @property
    def shared_periods(self) -> tuple[int, ...]:
        """The periods of series that have the same ones, with any `Year` marked."""
        marked = zip(super().shared_periods, self.is_year[0], strict=False)
        return tuple(Year(period) if is_year else period for period, is_year in marked)

    @property
    def place(self) -> int | None:
        """Where the adjusted period stands among those of a batch."""
        sp = int(self.adjusted_period[0])
        return self.shared_periods.index(sp) if sp > 1 else None
