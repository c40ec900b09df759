"""`plot_table` shows the numbers that the tables hold, however they are written."""

import io

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import dates, pyplot

from skur import PlugInAR, backtest_table, forecast_table
from skur.plotting import _table_reading, plot_table
from tests.helpers import assert_close
from tests.plotting.samples import lines

DAYS = pd.date_range("2024-01-01", periods=70)
COLUMNS = {"id_col": ["region", "shop"], "time_col": "day", "target_col": "sales"}
MODEL = PlugInAR(order=1)
LIBRARIES = {
    "pandas": lambda table: table.sample(frac=1, random_state=0),
    "csv": lambda table: pd.read_csv(io.StringIO(table.to_csv()), dtype=str),
    "polars": pl.from_pandas,
    "lazy": lambda table: pl.from_pandas(table).lazy().cast({"region": pl.Categorical}),
    "dask": lambda table: dd.from_pandas(table.sample(frac=1, random_state=0), 3),
}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def shops(days=DAYS, n_shops=12):
    """Odd shops are in the north, and even ones in the south."""
    rng = np.random.default_rng(0)
    return pd.concat(
        [
            pd.DataFrame(
                {
                    "region": "north" if shop % 2 else "south",
                    "shop": shop,
                    "day": days,
                    "sales": rng.normal(100 * shop, 5, len(days)).round(1),
                }
            )
            for shop in range(1, n_shops + 1)
        ],
        ignore_index=True,
    )


def titles(axes):
    return [ax.get_title() for ax in axes]


def test_history_alone_shows_the_first_eight_series():
    table = shops()
    axes = plot_table(table, **{**COLUMNS, "id_col": "shop"})
    assert axes.shape == (8,)
    assert titles(axes) == [f"shop: {shop}" for shop in range(1, 9)]
    assert_close(lines(axes[2])["observed"], table.query("shop == 3")["sales"])


@pytest.mark.slow
@pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)
def test_every_library_shows_totals_and_items_with_their_forecasts(convert):
    table = shops(n_shops=4)
    forecasts = forecast_table(MODEL, table, 3, coverage=0.8, totals=True, **COLUMNS)
    axes = plot_table(convert(table), convert(forecasts), **COLUMNS)
    assert titles(axes)[:4] == [
        "Total of all series",
        "region: north (total)",
        "region: south (total)",
        "region: north, shop: 1",
    ]
    assert len(axes) == 7
    for ax, members, own in [
        (axes[0], "shop > 0", "region.isna()"),
        (axes[2], "region == 'south'", "region == 'south' and shop.isna()"),
        (axes[4], "shop == 3", "shop.fillna(0) == 3"),
    ]:
        history = table.query(members).groupby("day")["sales"].sum()[-60:]
        expected = forecasts.query(own, engine="python")
        observed, forecast = ax.lines
        assert_close(observed.get_xydata(), np.c_[dates.date2num(DAYS[10:]), history])
        assert_close(forecast.get_xydata()[:, 0], dates.date2num(expected["day"]))
        assert_close(forecast.get_ydata(), expected["forecast"])
        band = ax.collections[0].get_paths()[0].get_extents()
        assert_close(band.y0, expected["lower_0.8"].min())
        assert_close(band.y1, expected["upper_0.8"].max())


def test_totals_leave_half_of_the_places_to_items():
    table = shops(DAYS[:20])
    totals = [[], ["region"], ["shop"]]
    forecasts = forecast_table(MODEL, table, 1, totals=totals, **COLUMNS)
    shown = titles(plot_table(table, forecasts, **COLUMNS))
    assert ["total" in title.lower() for title in shown] == [True] * 4 + [False] * 4


@pytest.mark.parametrize(
    ("id_col", "series", "expected"),
    [
        ("shop", 10, ["shop: 10"]),
        ("shop", np.array([10, 2]), ["shop: 10", "shop: 2"]),
        ("shop", [None, "2"], ["Total of all series", "shop: 2"]),
        (["region", "shop"], ("north", 3), ["region: north, shop: 3"]),
        (["region", "shop"], [(np.nan, 3.0)], ["shop: 3 (total)"]),
    ],
)
def test_series_are_chosen_by_id(id_col, series, expected):
    options = {**COLUMNS, "id_col": id_col}
    assert titles(plot_table(shops(), series=series, **options)) == expected


@pytest.mark.parametrize("library", ["pandas", "polars", "dask"])
def test_text_is_read_with_the_evidence_of_the_whole_table(library):
    table = pd.DataFrame(
        {
            " Unique ID": ["tea", " tea", "rum", "rum", None],
            "DS": ["01/02/2024", "02/02/2024", "13/02/2024", "14/02/2024", None],
            "Y": ["1,250", "2,500", "0,5", "0,25", None],
        }
    )
    (ax,) = plot_table(LIBRARIES[library](table), series="tea")
    days = dates.date2num(pd.to_datetime(["2024-02-01", "2024-02-02"]))
    assert_close(ax.lines[0].get_xydata(), np.c_[days, [1.25, 2.5]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "days",
    [
        pd.period_range("2020-01", periods=30, freq="M"),
        pd.period_range("2020-01", periods=30, freq="Q").astype(str),
        pd.period_range("2020-01", periods=30, freq="M").strftime("%Y%m").astype(int),
        pd.date_range("2024-03-30", periods=30, freq="h", tz="CET").astype(str),
        pd.bdate_range("2024-01-01", periods=30).date,
        range(1990, 2020),
    ],
    ids=["periods", "quarters", "packed", "offsets", "weekdays", "years"],
)
def test_forecasts_follow_the_history_on_every_kind_of_time(days):
    table = pd.DataFrame({"ds": days, "y": np.sin(np.arange(30.0))})
    forecasts = forecast_table(MODEL, table, 2, id_col=None)
    (ax,) = plot_table(table, forecasts, id_col=None)
    past, ahead = (line.get_xydata() for line in ax.lines)
    assert_close(past[:, 1], table["y"])
    steps = np.diff(past[:, 0])
    assert 0.99 * steps.min() < ahead[0, 0] - past[-1, 0] < 1.01 * steps.max()


def test_the_history_breaks_at_absent_dates_and_missing_values():
    table = pd.DataFrame({"ds": DAYS, "y": 1.0}).drop(index=[20, 21])
    table.loc[40, "y"] = np.nan
    (ax,) = plot_table(table, id_col=None)
    assert np.flatnonzero(np.isnan(lines(ax)["observed"])).tolist() == [20, 39]


def test_a_backtest_is_shown_beside_the_history_or_alone():
    table = shops(n_shops=2)
    models = {"one": MODEL, "two": PlugInAR(order=2)}
    backtest = backtest_table(models, table, 2, n_windows=2, **COLUMNS)
    own = backtest.query("shop == 2 and model == 'two'")
    beside = lines(plot_table(table, backtest, **COLUMNS)[1])
    assert list(beside) == ["observed", "one", "two"]
    assert_close(beside["observed"], table["sales"][-8:])
    assert_close(
        beside["two"], np.insert(own["forecast"].to_numpy(), 2, np.nan), equal_nan=True
    )
    alone = lines(plot_table(backtest, **COLUMNS)[1])
    assert list(alone) == ["actual", "one", "two"]
    assert_close(alone["actual"], own["actual"])


def test_a_series_without_forecasts_keeps_its_history():
    table = shops(n_shops=2)
    forecasts = forecast_table(MODEL, table.query("shop == 2"), 2, **COLUMNS)
    assert titles(plot_table(forecasts, **COLUMNS)) == ["region: south, shop: 2"]
    axes = plot_table(table, forecasts, series=[("north", 1), ("south", 2)], **COLUMNS)
    assert [list(lines(ax)) for ax in axes] == [["observed"], ["observed", "forecast"]]


def test_a_lazy_polars_table_loads_only_the_series_shown(monkeypatch):
    sizes, engine_of = [], _table_reading.engine_of

    def counting_rows(table, *arguments):
        sizes.append(len(table.collect()))
        return engine_of(table, *arguments)

    monkeypatch.setattr(_table_reading, "engine_of", counting_rows)
    plot_table(pl.from_pandas(shops()).lazy(), series=("north", 3), **COLUMNS)
    assert max(sizes) == len(DAYS)


def test_errors_name_the_cause_and_leave_no_figure():
    table = shops(n_shops=4)
    forecasts = forecast_table(MODEL, table, 2, **COLUMNS)
    for arguments, options, message in [
        ([table], {"target_col": "y"}, "column 'y'.*with target_col"),
        ([table], {"id_col": "region"}, "several rows for 2024-01-01.*with id_col"),
        ([table], {"series": ("north", 2)}, r"one of \('north', 1\)"),
        ([pl.from_pandas(table)], {"series": ("east", "x")}, r"one of \('north', 1\)"),
        ([table], {"series": "north"}, r"one of \('north', 1\)"),
        ([table], {"series": []}, "from 1 to 100 series, not 0"),
        ([table], {"series": 1, "id_col": None}, "id_col is None"),
        ([table[:0]], {}, "table has no rows"),
        ([table.assign(shop=table["shop"].mask(table.index == 5))], {}, "no 'shop'"),
        ([table, table], {}, "no column 'forecast'.*forecast_table"),
        ([table, forecasts[:0]], {}, "forecasts has no rows"),
        ([table, pd.concat([forecasts] * 2)], {}, "several rows for the same forecast"),
        ([table, forecasts.assign(day=forecasts.index)], {}, "forecasts has numbers"),
        ([table, forecasts.assign(region="east")], {}, "none of the series"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot_table(*arguments, **{**COLUMNS, **options})
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("n_series", [8, 9])
def test_a_caption_tells_of_series_that_are_left_out(n_series):
    table = pd.DataFrame({"unique_id": range(n_series), "ds": 2020, "y": 1.0})
    texts = [text.get_text() for text in plot_table(table)[0].figure.texts]
    assert any("Only the first 8" in text for text in texts) == (n_series > 8)
