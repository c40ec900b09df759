"""Save a small model of each class in the current format, with its forecasts.

python -m tests.saved_models.make

Run it once for each new format, under the oldest dependencies that skur allows.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from skur import DirectAR, MultistepAverager, MultistepSelector, PlugInAR
from skur.forecasters._saving import FORMAT
from tests.helpers import months, panel, regressors, series

FOLDER = Path(__file__).parent
X = regressors(months(50))


def fitted_models():
    trading_days = pd.bdate_range("2024-01-01", periods=41).delete(17)
    seasonal = 50 + series(index=months(40)) + np.resize([6, 0, -3, 1], 40)
    shops = panel({"a": seasonal, "b": series(seed=1, index=months(25, "2001-01"))})
    return [
        PlugInAR(2, "ct", sp=4).fit(seasonal, X[:40], fh=3),
        DirectAR(unit_root=True).fit(series(index=trading_days), fh=[1, 4]),
        MultistepSelector(criterion="ape")
        .fit(series(40), fh=3)
        .update(series(44)[40:], update_params=False),
        MultistepAverager().fit(shops, fh=3),
    ]


def results(model):
    exog = X if isinstance(model, PlugInAR) else None
    forecasts = model.predict(X=exog)
    return {
        "dates": forecasts.index.get_level_values(-1).astype(str).tolist(),
        "forecasts": np.ravel(forecasts).tolist(),
        "intervals": np.ravel(model.predict_interval(X=exog)).tolist(),
    }


if __name__ == "__main__":
    folder = FOLDER / f"format{FORMAT}"
    folder.mkdir()  # fails rather than replace files that a release has made
    for model in fitted_models():
        path = folder / type(model).__name__
        path.with_suffix(".pickle").write_bytes(pickle.dumps(model))
        path.with_suffix(".json").write_text(
            json.dumps(results(model), indent=1) + "\n"
        )
