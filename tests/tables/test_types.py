"""Ids, times and headers of many types, which come back as they were given."""

import datetime
import decimal
import tracemalloc
import uuid
from functools import partial

import dask
import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skur import PlugInAR, backtest_table, forecast_table, score_backtest
from tests.tables import samples
from tests.tables.routes import ROUTES
from tests.tables.samples import assert_same_table, sales, through_csv

DAYS = pd.date_range("2022-06-06", periods=24)
WHOLE = sales(DAYS, 3, share_sold=1).assign(
    y=lambda t: t["y"] + 50 * t["unique_id"],
    offer=lambda t: (t.index % 3).map({0: "tv", 1: "none", 2: "flyer"}),
)
TABLE, FUTURE = WHOLE[WHOLE["ds"] < DAYS[-2]], WHOLE.drop(columns="y")


run = partial(samples.run, horizon=2)


EXPECTED = run(TABLE, future=FUTURE)
INT128 = getattr(pl, "Int128", pl.Decimal(38, 0))  # which older Polars lacks


def dictionary(column):
    """Encode in two chunks, each with its own dictionary in descending order."""
    parts = []
    for part in (column[:30], column[30:]):
        codes, values = part.factorize(sort=True)
        codes = pa.array(len(values) - 1 - codes, pa.int8())
        parts.append(pa.DictionaryArray.from_arrays(codes, values[::-1].tolist()))
    return pd.Series(
        pd.arrays.ArrowExtensionArray(pa.chunked_array(parts)), column.index
    )


@pytest.mark.slow
@pytest.mark.parametrize("route", ["chunks", "dask 7"])
@pytest.mark.parametrize("ids", [int, "shop {}".format], ids=["numbers", "text"])
def test_every_column_may_be_an_arrow_dictionary(ids, route, monkeypatch):
    tables = [
        t.assign(unique_id=t["unique_id"].map(ids))
        .sample(frac=1, random_state=0)
        .apply(dictionary)
        for t in (TABLE, FUTURE)
    ]
    monkeypatch.setattr("skur._tables.chunks.cut._ROWS_IN_CHUNK", 30)
    if route == "chunks":
        result = run(tables[0], future=tables[1])
    else:
        with dask.config.set(scheduler="synchronous"):
            result = run(
                dd.from_pandas(tables[0], 3, sort=False), future=tables[1]
            ).compute()
    assert result["unique_id"].dtype == tables[0]["unique_id"].dtype
    expected = EXPECTED.assign(unique_id=EXPECTED["unique_id"].map(ids))
    assert_same_table(result.assign(unique_id=result["unique_id"].tolist()), expected)


def test_dictionary_ids_are_tidied_and_scored():
    names = TABLE["unique_id"].map("s{}".format)
    messy = TABLE.assign(unique_id=dictionary(names.mask(TABLE.index == 5, "s0 ")))
    scores = [
        score_backtest(backtest_table(PlugInAR(1), t, 2)[::-1], by="unique_id")
        for t in (messy, TABLE.assign(unique_id=names))
    ]
    assert scores[0]["mae"].to_dict() == pytest.approx(scores[1]["mae"].to_dict())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ids", "dtype"),
    [
        ([1, 2, 3], INT128),
        ([-(2**100), 2**100, 2**100 + 1], INT128),
        ([decimal.Decimal(n) / 4 for n in range(3)], pl.Decimal(30, 2)),
        ([b"a", b"b", b"c"], pl.Binary),
        (list("xyz"), pl.Enum(list("xyz"))),
        (list(DAYS[:3].date), pl.Date),
    ],
    ids=range(6),
)
def test_polars_ids(ids, dtype):
    if dtype == INT128 and not dtype.is_integer():
        pytest.skip("This Polars has no integers of 128 bits.")
    table, future = (
        pl.from_pandas(t).with_columns(
            unique_id=pl.Series([ids[n] for n in t["unique_id"]], dtype=dtype)
        )
        for t in (TABLE, FUTURE)
    )
    table = pl.concat([table, table.clear(1)]).cast({"y": INT128})
    result = run(table, future=future)
    assert result.schema["unique_id"] == dtype
    assert result["unique_id"].to_list()[::2] == ids
    assert result["forecast"].to_list() == pytest.approx(EXPECTED["forecast"].tolist())
    assert (
        len(score_backtest(backtest_table(PlugInAR(1), table, 2), by="unique_id")) == 3
    )


@pytest.mark.parametrize("make", [lambda n: 2**90 + n, lambda n: uuid.UUID(int=n)])
def test_python_ids_of_128_bits(make):
    ids = pd.Series([make(int(n)) for n in TABLE["unique_id"]], TABLE.index, object)
    assert run(TABLE.assign(unique_id=ids))["unique_id"].tolist()[::2] == [
        *ids.unique()
    ]


TIMES = {
    "dates": lambda ds: ds.dt.date,
    "categories of dates": lambda ds: ds.dt.date.astype("category"),
    "datetimes": lambda ds: ds.astype(object),
    "periods": lambda ds: ds.dt.to_period("D").astype(object),
    "date32": lambda ds: ds.astype("date32[pyarrow]"),
    "seconds": lambda ds: ds.dt.as_unit("s"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TIMES)
def test_times_come_back_as_given(name):
    table = WHOLE.assign(ds=TIMES[name](WHOLE["ds"]))
    result = run(table.loc[TABLE.index])
    assert type(result["ds"][0]) is type(table["ds"][0])
    assert len(result.merge(table, on=["unique_id", "ds"])) == 6
    backtest = backtest_table(PlugInAR(1), table, 2)
    assert backtest["cutoff"].dtype == result["ds"].dtype
    assert len(score_backtest(backtest, by="cutoff")) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        TABLE.assign(ds=TABLE["ds"].dt.date),
        TABLE.astype({"ds": "date32[pyarrow]"}),
        pl.from_pandas(TABLE).cast({"ds": pl.Date}),
    ],
    ids=["objects", "arrow", "polars"],
)
def test_steps_within_a_day_keep_their_hours(table):
    first = run(table, freq="8h", fill=0)["ds"].to_list()[:2]
    assert first == [datetime.datetime(2022, 6, 27, hour) for hour in (8, 16)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("freq", "spell"),
    [
        ("M", str),
        ("2M", str),
        ("M", lambda p: p.end_time.date()),
        ("M", lambda p: int(p.strftime("%Y%m"))),
        ("M", lambda p: p),
        ("Q", str),
        ("Q-DEC", str),
        ("Y", str),
        ("Y", lambda p: p.start_time),
        ("W", str),
        ("W", lambda p: p.start_time.strftime("%G-W%V")),
    ],
    ids=range(11),
)
def test_freq_may_name_a_period_however_it_is_dated(freq, spell):
    whole = sales(pd.period_range("1999-11", periods=22, freq=freq), share_sold=1)
    whole = whole.assign(ds=whole["ds"].map(spell))
    result = run(whole[:20].drop(index=[3, 4]), freq=freq)
    later = backtest_table(PlugInAR(1), whole, 2, n_windows=1)
    assert result["ds"].tolist() == later["ds"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("St. Ives", "St Ives"),
        ("Café", "Cafe"),
        ("old-town", "Old Town"),
        ("A1", "\uff21\uff11"),
        ("King's", "King\u2019s"),
        ("007", "7"),
        ("<b>Pier</b>&nbsp;", "**Pi\ner**"),
    ],
)
def test_ids_that_look_alike_are_named(one, other, monkeypatch):
    route = "dask 7" if other == "Cafe" else "chunks"
    table = TABLE.assign(unique_id=TABLE["unique_id"].map({0: one, 1: other, 2: "z"}))
    with pytest.warns(UserWarning, match="punctuation.*Likewise 1 more"):
        assert len(ROUTES[route](run, [table], monkeypatch)) == 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "ids", [("1_11", "11_1", "111"), ("1.5", "15", "-15"), ("A", "A+", "A-")]
)
def test_other_ids_are_not(ids):
    assert (
        len(run(TABLE.assign(unique_id=TABLE["unique_id"].map(ids.__getitem__)))) == 6
    )


def test_months_without_a_day_suit_either_end():
    table = sales(
        pd.period_range("2019", periods=20, freq="M").astype(str), share_sold=1
    )
    assert_same_table(run(table, freq="ME"), run(table, freq="MS"))
    with pytest.raises(ValueError, match="off freq"):
        run(table.assign(ds=table["ds"] + "-01"), freq="ME")


def test_steps_beyond_the_dates_are_refused_before_they_are_solved(monkeypatch):
    monkeypatch.setattr(PlugInAR, "fit", None)
    table = sales(pd.date_range("2000", periods=9, freq="YS", unit="ns"), share_sold=1)
    with pytest.raises(ValueError, match="beyond the dates"):
        forecast_table(PlugInAR(1), table, 5000)


def test_headers_in_any_case():
    table, future = TABLE.rename(columns=str.upper), FUTURE.rename(columns=str.title)
    assert_same_table(run(table, future=future), EXPECTED)
    assert_same_table(run(TABLE.assign(Y=0, DS=1), future=FUTURE), EXPECTED)
    table, future = (t.rename(columns={"offer": "Y"}) for t in (TABLE, FUTURE))
    assert_same_table(run(table, future=future), EXPECTED)


@pytest.mark.parametrize(
    ("sep", "named"), [(";", '";"'), ("\t", r'"\\t"'), ("|", r'"\|"')]
)
def test_the_separator_is_named_under_any_header(sep, named):
    table = TABLE.set_axis(["Shop", "Day", "Sold", "Offer"], axis=1)
    with pytest.raises(ValueError, match=f"sep={named}"):
        run(through_csv(table, lambda text: text.replace(",", sep)))


def test_windows_before_the_data_take_no_memory():
    expected = backtest_table(PlugInAR(1), WHOLE[:24], 9, n_windows=2)
    tracemalloc.start()
    try:
        with pytest.warns(UserWarning, match="too short for some windows"):
            result = backtest_table(PlugInAR(1), WHOLE[:24], 9, n_windows=50_000)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
    pd.testing.assert_frame_equal(result, expected)


@pytest.mark.skipif(
    int(pa.__version__.split(".")[0]) < 18, reason="older Arrow cannot cast views"
)
@pytest.mark.parametrize("is_dictionary", [False, True])
def test_every_text_column_may_be_an_arrow_view(is_dictionary):
    def as_views(table):
        table = table.sample(frac=1, random_state=0)
        for name in ("unique_id", "ds", "offer"):
            cells = pa.array(table[name].astype(str).tolist(), pa.string_view())
            cells = cells.dictionary_encode() if is_dictionary else cells
            table[name] = pd.Series(pd.arrays.ArrowExtensionArray(cells), table.index)
        return table

    result = run(as_views(TABLE), future=as_views(FUTURE))
    ids = [int(text) for text in result["unique_id"].tolist()]
    assert_same_table(result.assign(unique_id=ids), EXPECTED)
