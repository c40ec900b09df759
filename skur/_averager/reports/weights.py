"""Tables of an averager's weights at each step."""

import numpy as np
import pandas as pd

from skur._algebra.arrays import Floats
from skur._ar.reports import row_for_each_candidate, selection
from skur._averager.members.lags.weighting import FAMILIES
from skur._averager.model import Average
from skur._fitted.fit import BatchQuery


def heaviest(query: BatchQuery) -> pd.DataFrame:
    """Report the candidate with the largest weight. The smoother is direct, order 0."""
    table = selection(query)
    smoother_wins = smoother_weight(query) > candidate_weights(query).max(
        axis=(1, 2, 3)
    )
    if smoother_wins.any():
        table.loc[smoother_wins, ["order", "method", "score"]] = 0, "direct", np.nan
    return table


def weights(query: BatchQuery[Average]) -> pd.DataFrame:
    """Report an averager's weight on every lag candidate, and then on the smoother."""
    lag_rows = row_for_each_candidate(
        query, {"family": tuple(FAMILIES)}, {"weight": candidate_weights(query)}
    )
    smoother_rows = pd.DataFrame(
        {
            "pair": np.arange(len(query.rows)),
            "family": "smoother",
            "method": "direct",
            "order": 0,
            "weight": smoother_weight(query),
        }
    )
    return pd.concat([lag_rows, smoother_rows])


def smoother_weight(query: BatchQuery[Average]) -> Floats:
    """Return the weight that each pair's forecast gives the smoother family: (r,)."""
    return query.by_pair(query.model.smoother_weight)


def candidate_weights(query: BatchQuery[Average]) -> Floats:
    """Return each lag candidate's weight in the whole forecast: (r, F, 2, K)."""
    left_by_smoother = 1 - smoother_weight(query)
    return query.by_pair(query.model.weights) * left_by_smoother[:, None, None, None]
