"""Ids in several columns or none, and the kinds of regressor."""

import numpy as np
import pandas as pd
import pytest

from skur import DirectAR, SeriesError
from tests.helpers import assert_close
from tests.tables.samples import assert_same_table, run, tables

TABLE, FUTURE = tables(dict.fromkeys(("n1", "n2", "s1"), ("2015", 40)), "MS")


def split_ids(table):
    ids, table = table["unique_id"], table.drop(columns="unique_id")
    return table.assign(region=ids.str[0], item=ids.str[1].astype(int))


def one(table, key):
    return table[table["unique_id"] == key].drop(columns="unique_id")


def test_ids_in_two_columns():
    table, ids = split_ids(TABLE)[::-1], ["region", "item"]
    result = run(table, id_col=ids, future=split_ids(FUTURE))
    assert list(result) == ["region", "item", "ds", "forecast"]
    assert_same_table(result, split_ids(run(TABLE, future=FUTURE))[list(result)])
    with pytest.raises(SeriesError, match=r"\('n', 1\) is too short") as caught:
        run(table[:-38], id_col=ids)
    assert caught.value.keys == [("n", 1)]


def test_no_id():
    result = run(one(TABLE, "n2"), id_col=None, future=one(FUTURE, "n2"))
    assert_same_table(result, one(run(TABLE, future=FUTURE), "n2"))
    with pytest.raises(ValueError, match="'y' has a duplicate date"):
        run(TABLE, id_col=None)


def test_a_future_without_ids_applies_to_every_series():
    def with_heat(table):
        return table.drop(columns="price").assign(
            heat=np.cos(table["ds"].dt.day_of_year)
        )

    table, future = with_heat(TABLE), with_heat(FUTURE)
    expected, shared = run(table, future=future), one(future, "s1")
    assert_same_table(run(table, future=shared), expected)
    all_dates = pd.concat([one(table, "s1").drop(columns="y"), shared])
    assert_same_table(run(TABLE, future=all_dates), expected)
    by_region = split_ids(future).drop(columns="item").drop_duplicates()
    result = run(split_ids(table), id_col=["region", "item"], future=by_region)
    assert_close(result["forecast"], expected["forecast"])
    with pytest.raises(ValueError, match="lacks the regressor 'heat'"):
        run(TABLE, future=shared)
    with pytest.raises(ValueError, match="two rows in future"):
        run(table, future=future.drop(columns="unique_id"))


def with_offers(table, levels):
    return table.drop(columns="price").assign(offer=np.resize(levels, len(table)))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "levels", [["none", "flyer", "tv", "tv"], ["0", "a", "b", "0"]]
)
def test_text_is_dummies(levels, dtype):
    table, future = with_offers(TABLE, levels), with_offers(FUTURE, levels[1:])
    coded = [pd.get_dummies(t, columns=["offer"]) for t in (table, future)]
    future_coded = coded[1].reindex(columns=coded[0].columns, fill_value=False)
    expected = run(
        coded[0], future=future_coded.drop(columns=["y", coded[0].columns[3]])
    )
    assert_same_table(run(table.astype({"offer": dtype}), future=future), expected)
    with pytest.raises(ValueError, match="'offer' has the level 'radio'"):
        run(table, future=future.assign(offer="radio"))


def test_categories_of_numbers_stay_numbers():
    table, future = (with_offers(t, [1, 2, 5, 2, 1]) for t in (TABLE, FUTURE))
    result = run(table.astype({"offer": "category"}), future=future)
    assert_same_table(result, run(table, future=future))


@pytest.mark.parametrize("known", [[], ["price"]])
@pytest.mark.parametrize("past", ["orders", "mood"])
def test_past_regressors_and_lags_come_from_the_table(past, known):
    draws = np.random.default_rng(5).normal(size=len(TABLE))
    table = TABLE.assign(orders=draws, mood=np.where(draws > 0, "up", "down"))
    model = DirectAR(1, exog_lags=2, past_exog=[past])
    result = run(table, model=model, future=FUTURE if known else None)
    rows, ahead = (one(t, "n2").set_index("ds") for t in (table, FUTURE))
    fitted = model.fit(rows["y"], rows[[*known, past]])
    assert_close(
        one(result, "n2")["forecast"],
        fitted.predict(3, ahead[known] if known else None),
    )
    with pytest.raises(ValueError, match=f"'{past}'.*past_exog names it"):
        run(TABLE, model=model)
