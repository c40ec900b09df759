"""The seasonal naive forecast: the last value in the slot of the longest season."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ahead
from skur._core.averager.inputs.calendar import WEEKS_IN_YEAR, Year, repeating_period
from skur._core.averager.inputs.features import Profiles, SmoothedFeatures
from skur._core.averager.members.member import ByStep, Member, Steps, Validation


@dataclass(frozen=True)
class SeasonalNaive(ByStep, Member):
    """It has weight only where it has earned some."""

    version = "seasonal naive 1"
    prior_sd = 0.1

    @classmethod
    def fit(cls, steps: Steps, overlap: Floats) -> tuple[Self, Validation | None]:
        """There is nothing to estimate."""
        features, origins = steps.data.features, slice(-steps.data.n_origins, None)
        if not 0 < repeating_period(features.window.periods) < steps.data.n_dates:
            return cls(), None
        clocks = ahead(features.window.clocks[..., origins], steps.values)
        past = cls().forecast(features, origins, clocks)
        return cls(), Validation(past, 0.0, cls.prior_sd)

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """See `Member`. 52 weeks go by the week's clock, or count steps."""
        window = features.window
        period, clock = repeating_period(window.periods), len(window.periods) - 1
        if period not in window.periods:
            clock = 0
        elif isinstance(period, Year) and period == WEEKS_IN_YEAR:
            clock = -1
        last = Profiles.of(window.z, window.clocks[:, clock], period, (0.0,), np.nan)
        return last.known_at(origins, clocks[:, clock])[:, :, 0]
