"""Ids, numbers, dates and headers, as files have them."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.helpers import no_warnings
from tests.tables.samples import assert_same_table, run, tables, through_csv

TABLE, FUTURE = tables({"old town": ("2015", 30), "pier": ("2016", 26)}, "MS")
TABLE["y"] = (TABLE["y"] * 1000).round(2)


def continental(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize(
    "spell",
    [
        "{:,.2f}".format,
        "${:,.2f}".format,
        "{:.2f}%".format,
        continental,
        lambda v: continental(v) + "\u00a0€",
        lambda v: continental(v).replace(".", "\u202f"),
        lambda v: f"CHF {v:,.2f}".replace(",", "\u2019").replace("-", "\u2212"),
        lambda v: f"(£{-v:,.2f})" if v < 0 else f"£{v:,.2f}",
    ],
    ids=range(8),
)
def test_numbers_as_a_locale_writes_them(spell):
    assert TABLE["y"].min() < -1000 < 1000 < TABLE["y"].max()
    assert_same_table(
        run(through_csv(TABLE.assign(y=TABLE["y"].map(spell)))), run(TABLE)
    )


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,234", "987"], "thousands= or decimal="),
        (["€1.234", "€987"], "thousands= or decimal="),
        (["12%", "0.12"], "different units"),
        (["$12", "€12"], "different units"),
        (["1.5", "2.5", "3,5"], "'3,5' in series 'old town'"),
        (["12", "13", "12 kg"], "'12 kg'"),
    ],
)
def test_doubtful_numbers_are_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        run(TABLE.assign(y=np.resize(cells, len(TABLE))))


def test_the_table_settles_the_mark_of_its_future():
    future = FUTURE.assign(price=1.125)
    table, text = (
        t.assign(price=t["price"].map(lambda v: str(v).replace(".", ",")))
        for t in (TABLE, future)
    )
    assert_same_table(run(table, future=text), run(TABLE, future=future))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("blank", [" ", "\u00a0", "\t"])
def test_blanks_do_not_part_a_series(blank, dtype):
    ids = TABLE["unique_id"].astype(object)
    messy = ids.mask(TABLE.index % 3 == 0, blank + ids.str.replace(" ", 2 * blank))
    future = FUTURE.assign(unique_id=FUTURE["unique_id"] + blank)
    result = run(TABLE.assign(unique_id=messy.astype(dtype)), future=future)
    assert_same_table(result.astype({"unique_id": str}), run(TABLE, future=FUTURE))


def test_ids_that_are_always_padded_join_back():
    table = TABLE.assign(unique_id=TABLE["unique_id"].str.ljust(12))
    assert set(run(table)["unique_id"]) == set(table["unique_id"])


def test_an_id_read_now_as_a_number_and_now_as_text_is_one_series():
    ids = np.array([7] * 10 + ["7"] * 20 + ["7b"] * 26, dtype=object)
    assert run(TABLE.assign(unique_id=ids))["forecast"].equals(run(TABLE)["forecast"])


def test_letter_case_parts_series_with_a_warning():
    table = TABLE.replace({"unique_id": {"old town": "Pier"}})
    with pytest.warns(UserWarning, match="'Pier'.*letter case.*'pier'"):
        assert run(table)["forecast"].equals(run(TABLE)["forecast"])


def test_ids_that_lost_digits_are_refused():
    table = TABLE.assign(unique_id=2**61 + TABLE.index // 30)
    with pytest.raises(ValueError, match="Int64"):
        run(through_csv(table, lambda text: text + ",,,\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.to_csv(index=False, sep=";"), 'sep=";"'),
        (TABLE.to_csv(index=False, sep="\t"), r'sep="\\t"'),
        (TABLE.to_csv(index=False, sep=";", decimal=","), 'sep=";"'),
        ("Monthly sales\n" + TABLE.to_csv(index=False), "skiprows="),
        ("Sales,by shop,,\n" + TABLE.to_csv(index=False), "skiprows="),
    ],
    ids=range(5),
)
def test_a_file_read_wrongly_is_recognized(text, message):
    with pytest.raises(ValueError, match=message):
        run(pd.read_csv(io.StringIO(text), on_bad_lines="skip"))


def test_padded_headers_and_a_saved_index_change_nothing():
    table, future = (
        pd.read_csv(io.StringIO(t.to_csv().replace(",", ", "))) for t in (TABLE, FUTURE)
    )
    result = run(table, future=future)
    assert result["forecast"].equals(run(TABLE, future=FUTURE)["forecast"])


@pytest.mark.parametrize("pattern", ["%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%b %d, %Y"])
@pytest.mark.parametrize("freq", ["MS", "ME"])
def test_months_as_text_with_one_absent(pattern, freq):
    table = tables({"a": ("2017", 32)}, freq)[0].drop([4, 19])
    with no_warnings(UserWarning):
        result = run(table.assign(ds=table["ds"].dt.strftime(pattern)))
    assert_same_table(result, run(table))


@pytest.mark.parametrize(
    ("freq", "pattern", "kind"),
    [("W-MON", "%G%V", "week"), ("h", "%Y%m%d%H", "hour"), ("QS", "%Y0{}", "quarter")],
)
def test_packed_dates_are_named(freq, pattern, kind):
    table = tables({"a": ("2017-09", 40)}, freq)[0]
    codes = [int(d.strftime(pattern).format(d.quarter)) for d in table["ds"]]
    with pytest.raises(ValueError, match=f"'ds'.*{kind}.*Convert"):
        run(table.assign(ds=codes), on_error="skip")


@pytest.mark.parametrize(
    "types",
    [
        {"ds": "date32[pyarrow]", "unique_id": "string[pyarrow]"},
        {"ds": "timestamp[ms][pyarrow]"},
        {"ds": "datetime64[s]", "unique_id": object},
    ],
    ids=str,
)
def test_types_come_back_as_given(types):
    table, future = TABLE.astype(types), FUTURE.astype(types)
    result = run(table, future=future)
    assert result.dtypes[:2].equals(table.dtypes[:2])
    assert len(result.merge(future, on=["unique_id", "ds"])) == 6


@pytest.mark.parametrize("dtype", ["uint64", "Int64", "int64[pyarrow]"])
def test_large_ids_and_integer_times_keep_their_type(dtype):
    table = TABLE.assign(unique_id=2**62 + TABLE.index // 30, ds=TABLE.index)
    result = run(table.astype({"unique_id": dtype, "ds": dtype}))
    assert result["unique_id"].tolist() == [2**62] * 3 + [2**62 + 1] * 3
    assert result["ds"].tolist() == [30, 31, 32, 56, 57, 58]
    assert (result.dtypes[:2] == dtype).all()
