"""The table of a selector's choices and forecasts at every penalty."""

import numpy as np
import pandas as pd

from skur._core.criteria.ranking import METHODS
from skur._core.forecasts.lag_family import LagFamily
from skur._core.selection.penalty_path import penalty_path
from skur._fitted.fit import Fit, Solved
from skur._fitted.prediction import check_finite, check_given
from skur._series.horizon import Request
from skur._series.rows.records import Records


def penalty_ranges(solved: Solved, method: str) -> pd.DataFrame:
    """Report each range of the penalty, with its choice and its forecast."""
    family, pairs = solved.model, (solved.owner, solved.step_index)
    assert isinstance(family, LagFamily)
    path = penalty_path(family, method, solved.history, solved.future, pairs)
    chosen, order = np.divmod(path.candidate, family.shares.shape[-1])
    return pd.DataFrame(
        {
            "pair": path.pair,
            "lower": path.lower,
            "upper": path.upper,
            "order": order + 1,
            "method": np.array(METHODS)[chosen],
            "forecast": path.forecast,
        }
    )


def check_forecasts(
    table: pd.DataFrame, fit: Fit, request: Request, exog: Records | None
) -> None:
    """Refuse a table of ranges that lacks a forecast, as `predict` would."""
    check_given(fit, request, exog)
    sizes, firsts = table["forecast"].abs(), np.flatnonzero(table["lower"] == 0)
    check_finite(fit, request, exog, np.maximum.reduceat(sizes.to_numpy(), firsts))
