"""The seasonal naive forecast: the last value at the same seasonal position."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._algebra.arrays import Floats, Ints, ahead
from skur._averager.inputs.calendar import WEEKS_IN_YEAR, Year, repeating_period
from skur._averager.inputs.features import Profiles, SmoothedFeatures
from skur._averager.members.member import ByStep, Member, StepChunk, Validation


@dataclass(frozen=True)
class SeasonalNaive(ByStep, Member):
    """A member that repeats the last cycle of the longest season."""

    version = "seasonal naive 1"
    # The prior weight is zero, so the member must earn any. Under a narrower prior it
    # never could, and under a wider one a lucky cycle would do.
    prior_sd = 0.1

    @classmethod
    def fit(cls, chunk: StepChunk, overlap: Floats) -> tuple[Self, Validation | None]:
        """Forecast from each validation origin. There is nothing to estimate."""
        data, member = chunk.data, cls()
        if not 0 < repeating_period(data.window.periods) < data.n_dates:
            return member, None
        origins = slice(-data.n_origins, None)
        clocks = ahead(data.window.clocks[..., origins], chunk.steps)
        forecasts = member.forecast(data.features, origins, clocks)
        return member, Validation(forecasts, prior=0.0, prior_sd=cls.prior_sd)

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Return the latest z at each target's seasonal position: (B, S, T)."""
        window = features.window
        period = repeating_period(window.periods)
        if period not in window.periods:
            clock = 0  # 52 weeks of days are counted on the clock of the week
        elif isinstance(period, Year) and period == WEEKS_IN_YEAR:
            clock = -1  # 52 weeks are counted in steps, whatever a 53rd week does
        else:
            clock = len(window.periods) - 1
        phases = window.clocks[:, clock]
        latest = Profiles.of(window.z, phases, period, memories=(0.0,), unseen=np.nan)
        return latest.known_at(origins, clocks[:, clock])[:, :, 0]
