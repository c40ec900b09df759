import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.naive import NaiveForecaster

from skur import MultistepAverager, MultistepSelector, PlugInAR, forecast_table
from skur._tables.chunks import cut
from tests.helpers import assert_close
from tests.tables import samples
from tests.tables.samples import assert_same_table, tables, through_csv

TABLE, FUTURE = tables()


run = partial(samples.run, model=MultistepSelector())


def spelled(table, pattern):
    if pattern == "quarter":
        return through_csv(table.assign(ds=table["ds"].dt.to_period("Q")))
    return through_csv(table.assign(ds=table["ds"].dt.strftime(pattern)))


@pytest.mark.slow
@pytest.mark.parametrize("future", [None, FUTURE], ids=["plain", "regressors"])
def test_each_series_equals_its_own_fit(forecaster, future):
    result = forecast_table(forecaster, TABLE, 3, future=future, coverage=[0.95, 0.8])
    assert not forecaster.is_fitted
    bounds = ["lower_0.95", "upper_0.95", "lower_0.8", "upper_0.8"]
    assert list(result.columns) == ["unique_id", "ds", "forecast", *bounds]
    assert result["unique_id"].tolist() == list("aaabbbccc")
    for key, rows in result.groupby("unique_id"):
        past, ahead = (
            t[t["unique_id"] == key].set_index("ds") for t in (TABLE, FUTURE)
        )
        X, X_ahead = (
            (None, None) if future is None else (past[["price"]], ahead[["price"]])
        )
        forecaster.fit(past["y"], X, fh=3)
        assert rows["ds"].tolist() == ahead.index.tolist()
        assert_close(rows["forecast"], forecaster.predict(X=X_ahead))
        assert_close(
            rows[bounds], forecaster.predict_interval(X=X_ahead, coverage=[0.95, 0.8])
        )


def test_other_names_and_id_types():
    names = {"unique_id": "shop", "ds": "day", "y": "sold"}
    table = TABLE.rename(columns=names).astype({"shop": "category"})
    result = run(table, id_col="shop", time_col="day", target_col="sold")
    assert result["shop"].dtype == "category"
    assert_same_table(result.astype({"shop": str}), run(TABLE).rename(columns=names))


def test_any_sktime_forecaster():
    result = forecast_table(NaiveForecaster(), TABLE, 1)
    assert_close(result["forecast"], TABLE.groupby("unique_id")["y"].last())


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_chunks_and_jobs_change_nothing(n_jobs, monkeypatch, capsys):
    expected = run(TABLE, future=FUTURE)
    monkeypatch.setattr(cut, "_ROWS_IN_CHUNK", 20)
    assert_same_table(run(TABLE, future=FUTURE, n_jobs=n_jobs, progress=True), expected)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.slow
def test_warnings_come_back_from_workers():
    table = TABLE.assign(y=1.2 ** TABLE.groupby("unique_id").cumcount())
    with pytest.warns(UserWarning, match="explosive"):
        forecast_table(PlugInAR(1), table, 9, n_jobs=2)


@pytest.mark.slow
@pytest.mark.parametrize(("ids", "blank"), [(str, " , , ,\n"), (ord, ",,,\n")])
def test_rows_in_any_order_and_empty_rows(ids, blank):
    table = TABLE.assign(unique_id=TABLE["unique_id"].map(ids))
    gappy = through_csv(table, lambda text: text.replace("\n", "\n,,,\n", 3) + blank)
    for messy in (table[::-1], table.sample(frac=1, random_state=0), gappy):
        assert_same_table(run(messy), run(table))
        assert run(messy)["unique_id"].dtype == table["unique_id"].dtype


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "freq"),
    [
        *[
            (p, "ME")
            for p in ("%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%Y", "%Y%m%d")
        ],
        *[
            (p, "ME")
            for p in (" %Y/%m/%d ", "%d %b %Y", "%B %d, %Y", "%m/%d/%Y %I:%M %p")
        ],
        *[
            (p, "MS")
            for p in ("%Y-%m", "%Y%m", "%b %Y", "%B %Y", "%m/%d/%Y", "%d.%m.%Y")
        ],
        ("quarter", "QS"),
        ("%Y-%m-%dT%H:%M:%S", "h"),
    ],
)
def test_dates_as_text(pattern, freq):
    table, future = tables(freq=freq)
    result = run(spelled(table, pattern), future=spelled(future, pattern))
    assert_same_table(result, run(table, future=future))


def test_stray_spaces_do_not_split_a_series():
    padded = TABLE["unique_id"].mask(TABLE.index == 49, " b ")
    assert_same_table(run(TABLE.assign(unique_id=padded)), run(TABLE))


def test_text_with_changing_utc_offsets():
    hours = pd.date_range("2021-03-27", periods=51, freq="h", tz="Europe/Paris")
    table = pd.DataFrame({"unique_id": 1, "ds": hours[:48], "y": TABLE["y"][:48]})
    assert run(through_csv(table))["ds"].tolist() == hours[48:].tolist()


def test_years_periods_and_date_objects():
    table = tables(freq="YS")[0]
    years = through_csv(
        table.assign(ds=table["ds"].dt.year), lambda text: text + ",,,\n"
    )
    expected = run(table)
    assert_same_table(run(years), expected.assign(ds=expected["ds"].dt.year))
    dates = run(table.assign(ds=table["ds"].dt.date))
    assert_same_table(dates, expected.assign(ds=expected["ds"].dt.date))
    periods = run(table.assign(ds=table["ds"].dt.to_period("Y")))
    assert_same_table(periods, expected.assign(ds=expected["ds"].dt.to_period("Y")))


@pytest.mark.parametrize("missing", [".", "NA", " ", "null"])
def test_numbers_as_text(missing):
    gap = TABLE.index == 7
    text = TABLE.assign(y=TABLE["y"].map(" {}".format).mask(gap, missing))
    assert_same_table(run(text), run(TABLE.assign(y=TABLE["y"].mask(gap))))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (spelled(tables({"a": ("2020", 11)}, "MS")[0], "%m/%d/%Y"), {}, "told apart"),
        (spelled(TABLE, "%m/%d/%y"), {}, "four-digit year"),
        (
            through_csv(TABLE, lambda t: t.replace("2015-03-31", "soon", 1)),
            {},
            "'soon'",
        ),
        (TABLE.assign(y=["1", "1,5", "x", *TABLE["y"][3:]]), {}, "'1,5' in series 'b'"),
        (TABLE.assign(ds=TABLE["y"]), {}, "dates or whole numbers"),
        (TABLE.assign(ds=TABLE["ds"].mask(TABLE.index == 4)), {}, "has no 'ds'"),
        (pd.concat([TABLE, TABLE[:1]]), {}, "'b' has a duplicate date"),
        (TABLE[:0], {}, "no rows"),
        (TABLE, {"time_col": "date"}, r"\['unique_id', 'ds', 'y', 'price'\].*time_col"),
        (TABLE, {"future": FUTURE.assign(heat=1)}, "'heat'.*is a regressor"),
        (TABLE, {"future": FUTURE[:6]}, "'c' has no rows in future"),
        (TABLE, {"future": FUTURE[:8]}, "'c' needs X at.*forecast_table's future"),
        (TABLE, {"coverage": [80]}, "between 0 and 1"),
        (TABLE, {"on_error": "ignore"}, "'raise', 'skip'"),
        (TABLE["y"], {}, "pandas, Polars or Dask"),
    ],
    ids=range(15),
)
def test_errors(table, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(table, **options)


def test_hopeless_series_are_named_or_skipped():
    hopeless = [
        TABLE[:2].assign(unique_id="ab"),
        TABLE[:9].assign(unique_id="z", y=np.inf),
    ]
    table = pd.concat([TABLE, *hopeless])
    with pytest.raises(ValueError, match="Series 'z'"):
        run(table)
    with pytest.warns(UserWarning, match="Skipped") as caught:
        assert_same_table(run(table, on_error="skip"), run(TABLE))
    assert all(
        key in " ".join(str(w.message) for w in caught) for key in ("'ab'", "'z'")
    )
    with pytest.warns(UserWarning, match="Skipped"):
        assert list(run(hopeless[0], on_error="skip")) == [
            "unique_id",
            "ds",
            "forecast",
        ]
    with pytest.raises(ValueError, match="order must be"):
        forecast_table(PlugInAR(0), table, 3, on_error="skip")


def test_a_lone_row_follows_the_table_in_any_chunk(monkeypatch):
    monkeypatch.setattr(cut, "_ROWS_IN_CHUNK", 1)
    table = pd.concat([TABLE, TABLE[:1].assign(unique_id="z")])
    assert (
        str(forecast_table(MultistepAverager(), table, 1)["ds"].iloc[-1].date())
        == "2015-02-28"
    )


def test_progress_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    with pytest.raises(ImportError, match=r"\.\[progress\]"):
        run(TABLE, progress=True)
