"""Run the paper's method on one series, then forecast and backtest a sales extract."""

import numpy as np
import pandas as pd
from sktime.datasets import load_lynx
from sktime.forecasting.naive import NaiveForecaster

from skur import (
    MultistepAverager,
    MultistepSelectorCV,
    backtest_table,
    forecast_table,
    score_backtest,
)


def show(title: str, table: pd.DataFrame, digits: int = 0) -> None:
    """Print a table under its title."""
    print(title, table.to_string(index=False, float_format=f"%.{digits}f"), sep="\n")


search = MultistepSelectorCV().fit(load_lynx(), fh=8)
choice = search.get_selection([1, 2, 5]).reset_index()[["step", "order", "method"]]
choice["forecast"] = search.predict([1, 2, 5]).to_numpy()
show(f"Lynx trappings, with the best penalty of {search.best_penalty_:.2f}:", choice)

# Half a year of a shop that closes on Sundays. A day without a sale has no row.
days = pd.date_range("2025-01-02", "2025-06-26")
week = np.array([1, 1, 1, 1, 1.5, 2, 0])[days.day_of_week]
rng = np.random.default_rng(0)
sales = pd.concat(
    pd.DataFrame({"item": item, "date": days, "units": rng.poisson(rate * week)})
    for item, rate in {"bread": 40, "honey": 2}.items()
).query("units > 0")

layout = {"id_col": "item", "time_col": "date", "target_col": "units", "fill": 0}
forecasts = forecast_table(MultistepAverager(), sales, 2, coverage=0.8, **layout)
show("\nThe next two days of a shop that closes on Sundays:", forecasts)

models = {"skur": MultistepAverager(), "last week": NaiveForecaster(sp=6)}
backtest = backtest_table(models, sales, 6, n_windows=10, **layout)
scores = score_backtest(backtest, id_col="item")
show("\nMean error over the last ten weeks:", scores[["mae"]].reset_index(), digits=1)
