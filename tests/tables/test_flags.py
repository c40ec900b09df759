"""A flag gives the forecasts of zeros and ones, however a spreadsheet writes it."""

import numpy as np
import pandas as pd
import pytest

from skur import PlugInAR, SeriesError, backtest_table
from tests.tables.routes import ROUTES
from tests.tables.samples import assert_same_table, run, sales, through_csv

DAYS = pd.date_range("2023-03-01", periods=53)
WHOLE = sales(DAYS, 3, share_sold=1)
# The last series is never on offer, so a part of the table may hold only blanks.
ON_OFFER = (WHOLE["ds"].dt.day % 5 == 0) & (WHOLE["unique_id"] < 2)
WHOLE["y"] += 20 * ON_OFFER
IS_PAST = WHOLE["ds"] < DAYS[-3]


def written(on, off):
    cells = np.array([off, on], dtype=object)[ON_OFFER.astype(int)]
    return WHOLE.assign(offer=pd.Series(cells).infer_objects())


def split(table, future=None):
    future = table if future is None else future
    return table[IS_PAST], future[~IS_PAST].drop(columns="y")


@pytest.fixture(scope="module")
def expected():
    result = run(*split(written(1, 0)))
    assert np.ptp(result["forecast"][:3]) > 15
    return result


@pytest.mark.slow
@pytest.mark.parametrize(
    ("on", "off"),
    [("x", None), ("x", ""), ("Yes", " "), (1, None), ("1", ""), (True, None)],
)
def test_a_blank_is_off(on, off, expected):
    tables = split(written(on, off))
    assert_same_table(run(*tables), expected)
    assert_same_table(run(*map(through_csv, tables)), expected)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["chunks", "polars", "dask 7"])
@pytest.mark.parametrize("on", ["x", 1])
def test_blanks_are_read_from_the_whole_table(on, route, expected, monkeypatch):
    tables = [through_csv(each) for each in split(written(on, None))]
    assert_same_table(ROUTES[route](run, tables, monkeypatch), expected)


def test_a_future_of_only_blanks():
    table, future = split(written("x", None), written(np.nan, np.nan))
    assert_same_table(run(table, future), run(*split(written(1, 0), written(0, 0))))


def test_blanks_beside_several_marks_in_a_backtest():
    def backtest(blank):
        kinds = np.where(WHOLE["ds"].dt.day % 2, "flyer", "radio").astype(object)
        table = WHOLE.assign(offer=np.where(ON_OFFER, kinds, blank))
        return backtest_table(PlugInAR(1), table, 5, n_windows=1, regressors="offer")

    assert_same_table(backtest(None), backtest("an ordinary day"))


@pytest.mark.parametrize(
    ("in_table", "in_future"),
    [
        ((" true", " false"), (True, False)),
        ((True, False), ("TRUE ", "FALSE ")),
        (("TRUE", "FALSE"), (1, 0)),
        (("True", ""), ("true", "false")),
        ((1, None), (True, False)),
    ],
    ids=str,
)
def test_the_table_and_future_may_spell_a_flag_differently(
    in_table, in_future, expected
):
    assert_same_table(run(*split(written(*in_table), written(*in_future))), expected)


def test_a_blank_or_a_word_among_prices_is_no_flag():
    with pytest.raises(SeriesError, match="offer"):
        run(*split(written(2.5, 3.0), written(2.5, None)))
    with pytest.raises(ValueError, match="'true' in series 0, which is not a number"):
        run(*split(written(2.5, 3.0), written("true", 3.0)))


def test_empty_rows_are_no_blank_level():
    table, future = split(written("radio", "none"))
    padded = through_csv(table, lambda text: text + ",,,\n" * len(table))
    with pytest.raises(SeriesError, match="offer"):
        run(padded, future.assign(offer=None))
