"""Totals put all series on one run of dates, and must not change their values."""

import numpy as np
import pandas as pd
import pytest

from skur import PlugInAR, backtest_table
from tests.tables.samples import sales

TABLE = sales(pd.date_range("2023-05-01", periods=70), 2, share_sold=1)
IS_MONDAY = TABLE["ds"].dt.day_of_week == 0


def mondays_of_a_backtest(table):
    result = backtest_table(PlugInAR(1), table, 7, n_windows=1, totals=True)
    return result[result["ds"].dt.day_of_week == 0]


@pytest.mark.parametrize("missing", [np.nan, "n/a"])
def test_a_day_on_which_all_series_are_missing_is_no_zero(missing):
    y = (TABLE["y"] + 100).astype(type(missing)).mask(IS_MONDAY, missing)
    mondays = mondays_of_a_backtest(TABLE.assign(y=y))
    assert mondays["actual"].isna().all()
    assert mondays["forecast"].tolist() == pytest.approx([105, 105, 210], rel=0.03)


def test_a_day_on_which_one_series_alone_is_closed_is_zero():
    is_closed = IS_MONDAY & (TABLE["unique_id"] == 0)
    mondays = mondays_of_a_backtest(TABLE.assign(y=TABLE["y"].mask(is_closed)))
    closed, other, total = mondays["actual"]
    assert (closed, total) == (0, other)
