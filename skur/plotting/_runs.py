"""Lines and bands that are broken wherever their points do not follow each other."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAR_WIDTH = 6  # in points


@dataclass(frozen=True)
class Runs:
    """Times, and for each but the first whether a gap comes before it."""

    times: pd.Index
    gaps: Bools

    @classmethod
    def unbroken(cls, times: pd.Index) -> "Runs":
        """Return times without gaps."""
        return cls(times, np.zeros(len(times), dtype=bool)[1:])

    def line(self, ax: "Axes", values: pd.Series, **style: Any) -> None:
        """Draw a line, with a marker on each point that has no neighbour to join."""
        times, heights = self._broken(values)
        alone = _alone(heights)
        if alone.any():
            style |= {"marker": "o", "markersize": 4, "markevery": alone.tolist()}
        ax.plot(times, heights, **style)

    def band(
        self, ax: "Axes", lower: pd.Series, upper: pd.Series, **style: Any
    ) -> None:
        """Shade between bounds, with a bar at each point that has no area to fill."""
        (times, low), (_, high) = self._broken(lower), self._broken(upper)
        ax.fill_between(times, low, high, lw=0, **style)
        alone = _alone(high - low)
        if alone.any():
            style |= {"label": None, "lw": _BAR_WIDTH}
            ax.vlines(times[alone], low[alone], high[alone], **style)

    def _broken(self, values: pd.Series) -> tuple[pd.Index, Floats]:
        """Put a NaN in each gap, where matplotlib lifts the pen."""
        after = np.flatnonzero(self.gaps) + 1
        rows = np.insert(np.arange(len(self.times)), after, after)
        heights = values.to_numpy(dtype=float, na_value=np.nan)
        return self.times[rows], np.insert(heights, after, np.nan)


def _alone(values: Floats) -> Bools:
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]
