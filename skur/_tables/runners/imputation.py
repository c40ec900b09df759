"""Values for the gaps of a series, for forecasters that count rows and take no NaN."""

import numpy as np
import pandas as pd

from skur._core.algebra.arrays import Floats


def imputed(values: Floats, period: int) -> Floats:
    """Fill (T, columns): y by seasonal interpolation, and X with the value before."""
    filled = pd.DataFrame(values).ffill().bfill().to_numpy(copy=True)
    y = pd.Series(values[:, 0])
    if y.hasnans:
        trend = y.rolling(period, min_periods=1, center=True).mean()
        season = (y - trend).groupby(np.arange(len(y)) % period).transform("mean")
        season = season.fillna(0.0)
        line = (y - season).interpolate(limit_direction="both")
        filled[:, 0] = y.fillna((line + season).clip(y.min(), y.max()))
    return filled
