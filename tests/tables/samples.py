import io
import warnings

import numpy as np
import pandas as pd

from skur import PlugInAR, SeriesWarning, forecast_table
from tests.helpers import assert_no_nan, regressors, series

SPANS = {"b": ("2015-01-31", 50), "a": ("2016-03-31", 30), "c": ("2014-01-31", 41)}
IDS = ["state", "store", "item"]
CROSSED = [[], ["state"], ["state", "store"], ["item"]]


def tables(spans=SPANS, freq="ME"):
    """A long table with a regressor, and the three dates that follow each series."""
    past, future = [], []
    for seed, (key, (start, n)) in enumerate(spans.items()):
        dates = pd.date_range(start, periods=n + 3, freq=freq, name="ds")
        price = regressors(dates, seed)["price"].round(3)
        rows = pd.DataFrame(
            {"y": (series(index=dates, seed=seed) + price).round(3), "price": price}
        )
        rows = rows.reset_index().assign(unique_id=key)[
            ["unique_id", "ds", "y", "price"]
        ]
        past.append(rows[:n])
        future.append(rows[n:].drop(columns="y"))
    return pd.concat(past, ignore_index=True), pd.concat(future, ignore_index=True)


def open_dates(weekdays, n):
    dates = pd.date_range("2022-01-03", periods=7 * n)
    return pd.DatetimeIndex(dates[dates.day_of_week.isin(weekdays)][:n], freq=None)


def sales(dates, n_series=1, *, share_sold):
    """Counts with a row for every date, and a sale on the first."""
    rng, shape = np.random.default_rng(3), (n_series, len(dates))
    sold = rng.random(shape) < share_sold
    sold[:, 0] = True
    rows = pd.MultiIndex.from_product(
        [range(n_series), dates], names=["unique_id", "ds"]
    )
    return rows.to_frame(index=False).assign(
        y=(sold * (1.0 + rng.poisson(4, shape))).ravel()
    )


def shops(dates):
    """Five series in three stores of two states. The south has only one."""
    stores = [("north", 1), ("north", 2), ("south", 3)]
    ids = [(*store, item) for store in stores for item in ("tea", "jam")][:-1]
    rng = np.random.default_rng(5)
    common = 5 * np.sin(np.arange(len(dates))) + rng.normal(size=len(dates))
    parts = [
        pd.DataFrame({**dict(zip(IDS, key, strict=True)), "ds": dates}).assign(
            y=50 + common + rng.normal(0, 1 + n, len(dates))
        )
        for n, key in enumerate(ids)
    ]
    return pd.concat(parts, ignore_index=True)


def ragged_shops():
    """The first series has gaps, the second starts late and the third has ended."""
    table = shops(pd.date_range("2024-02-01", periods=60))
    absent = [5, 40, 59, *range(60, 80), *range(165, 180)]
    return table.drop(absent).sample(frac=1, random_state=0, ignore_index=True)


def run(table, future=None, *, model=None, horizon=3, **options):
    """Forecast a table, with the cheapest model unless another is given."""
    model = PlugInAR(1) if model is None else model
    return forecast_table(model, table, horizon, future=future, **options)


def with_warnings(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*arguments)
    return result, [
        str(w.message) for w in caught if w.category in (UserWarning, SeriesWarning)
    ]


def through_csv(table, edit=str):
    return pd.read_csv(io.StringIO(edit(table.to_csv(index=False))))


def assert_same_table(actual, expected, *, equal_nan=False):
    actual, expected = (
        t.sort_values(list(t.columns[:2]), ignore_index=True)
        for t in (actual, expected)
    )
    pd.testing.assert_frame_equal(actual, expected, check_dtype=False, rtol=1e-9)
    if not equal_nan:
        assert_no_nan(actual)
