import io
import itertools
import sys

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import dates, pyplot
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import ForecastingPipeline
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.split import SingleWindowSplitter
from sktime.transformations.series.boxcox import LogTransformer
from sktime.transformations.series.detrend import Deseasonalizer, Detrender
from sktime.transformations.series.difference import Differencer
from sktime.transformations.series.exponent import ExponentTransformer
from sktime.transformations.series.impute import Imputer

from skur import MultistepAverager, MultistepSelector, MultistepSelectorCV, PlugInAR
from skur.plotting import (
    plot_backtest,
    plot_criteria,
    plot_forecast,
    plot_penalty_path,
    plot_selection,
)
from tests.helpers import assert_close, months, panel, regressors, series
from tests.plotting.samples import lines

CALENDARS = {
    "years": pd.period_range("1900", periods=90, freq="Y"),
    "year ends": pd.date_range("1900", periods=90, freq="YE"),
    "months": months(90),
    "days": pd.date_range("2020-01-01", periods=90),
    "weekdays": pd.bdate_range("2020-01-01", periods=90),
    "hours": pd.period_range("2014-12-28", periods=90, freq="h"),
    "clock change": pd.date_range("2021-03-25", periods=90, freq="h", tz="Europe/Oslo"),
    "numbers": pd.RangeIndex(1900, 1990),
}


def backtest(index=CALENDARS["days"], cutoffs=(10, 13), horizon=3):
    """The actual value is the date's position, plus 100 for the second series."""
    rows = [
        {
            "unique_id": name,
            "ds": index[cutoff + step],
            "model": model,
            "cutoff": index[cutoff],
            "step": step,
            "actual": level + cutoff + step,
            "forecast": level + cutoff + bias,
            "lower_0.8": level + cutoff + bias - step,
            "upper_0.8": level + cutoff + bias + step,
            "scale": 1.0,
        }
        for name, level in {"tea": 0.0, "rum": 100.0}.items()
        for model, bias in {"naive": 0, "high": 5}.items()
        for cutoff in cutoffs
        for step in range(1, horizon + 1)
    ]
    return pd.DataFrame(rows)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def extents(shapes):
    """Each shape's left, bottom, right and top."""
    return [path.get_extents().extents for path in shapes.get_paths()]


def assert_labels_are_apart(ax):
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) >= 2
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_criteria_shows_both_methods_and_the_choice():
    selector = MultistepSelector(5).fit(series())
    ax, scores = plot_criteria(selector, 3), selector.get_criteria([3])["score"][3]
    for line, method in zip(ax.lines, ("plugin", "direct"), strict=True):
        assert_close(line.get_ydata(), scores[method])
    assert_close(
        ax.collections[0].get_offsets(), selector.get_selection([3])[["order", "score"]]
    )


def test_criteria_marks_the_plug_in_orders_that_cannot_be_chosen():
    y = 3 * np.cos(np.arange(200)) + np.random.default_rng(0).normal(0, 0.1, 200)
    selector = MultistepSelector(5).fit(pd.Series(y))
    first_order = selector.get_selection([1])["order"].item()
    assert first_order > 1
    hollow = plot_criteria(selector, 3).collections[1].get_offsets()
    assert hollow[:, 0].tolist() == list(range(1, first_order))


@pytest.mark.slow
def test_selection_shows_every_step(forecaster):
    given = pyplot.subplots()[1]
    assert plot_selection(forecaster.fit(series(), fh=9), ax=given) is given
    assert_close(given.lines[0].get_ydata(), forecaster.get_selection()["order"])
    assert sum(len(points.get_offsets()) for points in given.collections) == 9


@pytest.mark.slow
def test_forecast_shows_history_and_fan(forecaster):
    y, X = series(index=months(80)), regressors(months(85))
    ax = plot_forecast(
        forecaster.fit(y, X, fh=[1]), 5, X, coverage=[0.8, 0.95], history=20
    )
    assert len(forecaster.fh) == 1
    assert_close(ax.lines[0].get_ydata(), y[-20:])
    assert_close(ax.lines[1].get_ydata(), forecaster.predict(5, X))
    widest = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_close(widest.max(), forecaster.predict_interval(5, X, 0.95).max(axis=None))
    ax.figure.canvas.draw()


@pytest.mark.parametrize("plot", [plot_criteria, plot_selection, plot_forecast])
def test_a_panel_needs_a_series(plot):
    fitted = MultistepSelector().fit(panel({"a": series(), "b": series(seed=1)}), fh=3)
    alone = plot(MultistepSelector().fit(series(seed=1), fh=3))
    ax = plot(fitted, series="b")
    assert_close(ax.lines[0].get_ydata(), alone.lines[0].get_ydata())
    assert ax.get_title().splitlines()[0] == "shop: b"
    with pytest.raises(ValueError, match="series must be one of 'a', 'b'"):
        plot(fitted)


def test_errors(monkeypatch):
    with pytest.raises(TypeError, match="needs a MultistepSelector"):
        plot_criteria(PlugInAR().fit(series()))
    with pytest.raises(ValueError, match="too long to score"):
        plot_criteria(MultistepSelector().fit(series()), 70)
    with pytest.raises(ValueError, match="on more data"):
        plot_criteria(MultistepSelector(unit_root=True).fit(series()[:3]))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        plot_selection(PlugInAR().fit(series()), 3)


@pytest.mark.slow
@pytest.mark.parametrize("index", CALENDARS.values(), ids=CALENDARS)
def test_time_labels_never_overlap(index):
    fitted = PlugInAR(order=1).fit(series(index=index))
    table = backtest(index)
    for ax in plot_forecast(fitted, 24), plot_backtest(table, series="tea"):
        for size in (3.2, 2), (5, 3), (16, 6):
            ax.figure.set_size_inches(size)
            assert_labels_are_apart(ax)


def test_date_labels_allow_for_the_font():
    fitted = PlugInAR(order=1).fit(series(index=CALENDARS["years"]))
    ax = plot_forecast(fitted, 3)
    ax.tick_params(labelsize=30)
    assert_labels_are_apart(ax)


def test_hours_are_labelled_by_the_wall_clock():
    hours = pd.date_range(end="2020-06-01 14:00", periods=40, freq="h", tz="Asia/Kabul")
    ax = plot_forecast(PlugInAR(order=1).fit(series(index=hours)), 3, history=3)
    ax.figure.draw_without_rendering()
    at = {tick.get_text(): tick.get_position()[0] for tick in ax.get_xticklabels()}
    assert at["14:00"] == pytest.approx(dates.date2num(hours[-1]), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, (2.5, 1.5), (4, 3), (12, 3)], ids=str)
def test_the_legend_covers_no_data(size):
    fitted = MultistepSelector(5).fit(series(), fh=9)
    for plot, subject, options in [
        (plot_criteria, fitted, {}),
        (plot_selection, fitted, {}),
        (plot_forecast, fitted, {}),
        (plot_backtest, backtest(), {"series": "tea"}),
    ]:
        given = size and pyplot.subplots(figsize=size, layout="constrained")[1]
        ax = plot(subject, ax=given, **options)
        ax.figure.draw_without_rendering()
        box = ax.get_legend().get_window_extent()
        heights = [np.nanmax(line.get_ydata()) for line in ax.lines]
        heights += [shapes.get_datalim(ax.transData).y1 for shapes in ax.collections]
        top = ax.transData.transform((0, max(heights)))[1]
        assert box.x0 >= ax.bbox.x1 or box.y0 > top
        assert box.x1 <= ax.figure.bbox.x1


@pytest.mark.parametrize("calendar", ["numbers", "months", "weekdays", "clock change"])
@pytest.mark.parametrize("by_date", [False, True])
def test_a_horizon_with_gaps_is_drawn_in_pieces(calendar, by_date):
    index, steps = CALENDARS[calendar], np.array([1, 2, 3, 4, 5, 6, 10, 11, 20])
    fitted = PlugInAR(order=1).fit(series(index=index[:70]))
    fh = ForecastingHorizon(index[69 + steps], is_relative=False) if by_date else steps
    ax = plot_forecast(fitted, fh, coverage=0.8)
    expected = np.insert(fitted.predict(steps).to_numpy(), [6, 8], np.nan)
    assert_close(lines(ax)["forecast"], expected, equal_nan=True)
    assert np.flatnonzero(ax.lines[1].get_markevery()).tolist() == [10]
    fan, bar = ax.collections
    assert sum(right > left for left, _, right, _ in extents(fan)) == 2
    assert_close(
        extents(bar)[0][1::2], fitted.predict_interval([20], None, 0.8).iloc[0]
    )


@pytest.mark.parametrize(("days", "n_gaps"), [([1], 0), ([1, 2, 5], 1)])
def test_gaps_in_a_horizon_of_durations_show_without_a_history(days, n_gaps):
    fitted = NaiveForecaster().fit(series(index=CALENDARS["days"]))
    ax = plot_forecast(fitted, pd.to_timedelta(days, "D"), coverage=[], history=0)
    assert np.isnan(lines(ax)["forecast"]).sum() == n_gaps


def test_selection_shows_order_zero_as_the_smoother(monkeypatch):
    fitted = MultistepAverager().fit(series())
    table = fitted.get_selection(3).assign(order=[0, 0, 2], method="direct")
    monkeypatch.setattr(MultistepAverager, "get_selection", lambda *_: table)
    ax = plot_selection(fitted, 3)
    assert legend(ax) == ["direct", "smoother"]
    assert_close(ax.collections[1].get_offsets(), [[1, 0], [2, 0]])
    assert ax.get_ylim()[0] < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "has_fan"),
    [
        (NaiveForecaster(), True),
        (TrendForecaster(), False),
        (ExponentTransformer(0.5) * NaiveForecaster(), True),
    ],
    ids=["naive", "no intervals", "pipeline"],
)
def test_forecast_takes_any_forecaster(other, has_fan):
    y = series(index=months(40)) + 100
    fitted = other.clone().fit(y[:30], fh=[1])
    ax = plot_forecast(fitted, [1, 2, 3], history=5, coverage=0.8, y=y)
    assert len(fitted.fh) == len(getattr(fitted, "forecaster_", fitted).fh) == 1
    assert legend(ax) == ["observed", "forecast", *["80%"] * has_fan]
    assert_close(lines(ax)["observed"], y[25:33])
    assert_close(lines(ax)["forecast"], fitted.predict([1, 2, 3]))
    with pytest.warns(UserWarning, match="no history. Pass them as y="):
        ax = plot_forecast(fitted, y.index[[30, 31, 35]])
    assert list(lines(ax)) == ["forecast"]
    assert np.isnan(lines(ax)["forecast"]).tolist() == [False, False, True, False]


@pytest.mark.parametrize(
    "wrapper",
    [
        ForecastingGridSearchCV(
            PlugInAR(), SingleWindowSplitter(2), {"order": [1, 2]}, backend=None
        ),
        ForecastingPipeline([PlugInAR(order=1)]),
    ],
    ids=["search", "pipeline for X"],
)
def test_forecast_finds_the_history_inside_a_wrapper(wrapper):
    y = series(index=months(40))
    assert_close(lines(plot_forecast(wrapper.clone().fit(y), [1, 2]))["observed"], y)


@pytest.mark.slow
@pytest.mark.parametrize(
    "transformer",
    [
        Differencer(),
        LogTransformer() * Differencer([1, 12]),
        Deseasonalizer(12),
        Detrender(),
    ],
    ids=["difference", "log and two differences", "season", "trend"],
)
def test_forecast_undoes_a_pipelines_transformations(transformer):
    y = series(index=months(50)) + 100
    pipeline = (transformer * PlugInAR(order=1)).fit(y[:45])
    assert_close(lines(plot_forecast(pipeline, [1, 2]))["observed"], y[:45])
    pipeline.update(y[45:], update_params=False)
    assert_close(lines(plot_forecast(pipeline, [1, 2]))["observed"], y)


def test_forecast_undoes_a_pipeline_on_a_panel():
    y = series(index=months(40)) + 100
    pipeline = (LogTransformer() * PlugInAR(order=1)).fit(panel({"a": y, "b": 2 * y}))
    assert_close(lines(plot_forecast(pipeline, [1], series="b"))["observed"], 2 * y)


@pytest.mark.parametrize("memory", ["latest", "none"])
def test_forecast_shows_no_history_that_a_pipeline_cannot_restore(memory):
    pipeline = (Differencer(memory=memory) * PlugInAR(order=1)).fit(series())
    with pytest.warns(UserWarning, match="no history. Pass them as y="):
        assert list(lines(plot_forecast(pipeline, [1]))) == ["forecast"]


def test_forecast_says_when_a_pipeline_cleaned_the_history():
    y = series(index=months(40))
    y.iloc[20] = np.nan
    pipeline = (Imputer("linear") * PlugInAR(order=1)).fit(y)
    drawn = lines(plot_forecast(pipeline, [1]))
    assert_close(drawn["observed, cleaned"], y.interpolate())


def test_forecast_takes_arrays():
    values = np.stack([series(30), series(30, seed=1)])
    alone = plot_forecast(PlugInAR(order=1).fit(values[1]), 2)
    ax = plot_forecast(PlugInAR(order=1).fit(values[:, None]), 2, series=1)
    assert_close(alone.lines[1].get_xdata(), [30, 31])
    for line, expected in zip(ax.lines, alone.lines, strict=True):
        assert_close(line.get_xydata(), expected.get_xydata())


@pytest.mark.slow
@pytest.mark.parametrize("in_panel", [False, True])
def test_a_column_is_chosen_like_a_series(in_panel):
    y = frame = pd.DataFrame({"tea": series(), "rum": series(seed=1)})
    key, title = "rum", "rum"
    if in_panel:
        y = panel({"a": 2 * frame, "b": frame})
        key, title = ("rum", "b"), "rum, shop: b"
    fitted = MultistepSelector(3).fit(y, fh=3)
    alone = MultistepSelector(3).fit(frame["rum"], fh=3)
    for plot in plot_criteria, plot_selection, plot_forecast:
        ax, expected = plot(fitted, series=key), plot(alone)
        assert ax.get_title().splitlines()[0] == title
        for line, other in zip(ax.lines, expected.lines, strict=True):
            assert_close(line.get_xydata(), other.get_xydata())
        with pytest.raises(ValueError, match=r"series must be one of \(?'tea'"):
            plot(fitted)
    assert_close(extents(ax.collections[0]), extents(expected.collections[0]))


def test_forecast_errors():
    y = series(index=months(30))
    fitted = PlugInAR(order=1).fit(y, fh=2)
    with pytest.raises(TypeError, match="needs a fitted sktime forecaster"):
        plot_forecast(y)
    for options, message in [
        ({"series": "a"}, "not a panel"),
        ({"y": y.to_numpy()}, "indexed by numbers, but the forecasts by dates"),
        ({"y": regressors(y.index)}, "no column 'sales', only 'price', 'heat'"),
        ({"y": panel({"a": y})}, "a panel without the series"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot_forecast(fitted, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: pd.read_csv(io.StringIO(table.to_csv())),
        lambda table: pl.from_pandas(table).cast({"ds": pl.Date, "cutoff": pl.Date}),
        lambda table: pl.from_pandas(table).lazy().cast({"unique_id": pl.Categorical}),
        lambda table: dd.from_pandas(table, npartitions=3),
    ],
    ids=["shuffled", "csv", "polars", "lazy", "dask"],
)
def test_backtest_shows_each_window(convert):
    table = convert(backtest())
    with dask.config.set(scheduler="synchronous"):
        ax = plot_backtest(table, series="rum", models=["naive", "high"])
        for unknown in None, "gin", 3:
            with pytest.raises(ValueError, match=r"series must be one of .*'tea'"):
                plot_backtest(table, series=unknown)
    assert ax.get_title() == "unique_id: rum"
    assert legend(ax) == ["actual", "naive", "high", "80%", "cutoff"]
    days = dates.date2num(CALENDARS["days"])
    assert_close(ax.lines[0].get_xydata(), np.c_[days[11:17], 111:117])
    assert_close(
        lines(ax)["high"], [115, 115, 115, np.nan, 118, 118, 118], equal_nan=True
    )
    assert_close(
        extents(ax.collections[0]),
        [[days[11], 107, days[13], 113], [days[14], 110, days[16], 116]],
    )
    assert_close([box[0] for box in extents(ax.collections[-1])], days[[10, 13]])


@pytest.mark.parametrize(
    ("cutoffs", "actual"),
    [((10, 11), [11, 12, 13]), ((10, 13), [11, 12, np.nan, 14, 15])],
    ids=["overlapping", "apart"],
)
def test_backtest_draws_each_known_actual_value_once(cutoffs, actual):
    ax = plot_backtest(backtest(months(20), cutoffs, 2), series="tea", models="high")
    assert list(lines(ax)) == ["actual", "high"]
    assert_close(lines(ax)["actual"], actual, equal_nan=True)


def test_backtest_with_several_id_columns_or_none():
    table = backtest(horizon=1).rename(columns={"unique_id": "item", "ds": "day"})
    table = pd.concat([table.assign(shop=1, actual=0), table.assign(shop=2)])
    ax = plot_backtest(
        table, series=(2, "tea"), id_col=["shop", "item"], time_col="day"
    )
    assert ax.get_title() == "shop: 2, item: tea"
    one = table.query("shop == 2 and item == 'tea'").drop(columns="lower_0.8")
    for id_col in None, "item":
        alone = plot_backtest(one, id_col=id_col, time_col="day")
        assert legend(alone) == ["actual", "naive", "high", "cutoff"]
        assert_close(lines(alone)["actual"], lines(ax)["actual"], equal_nan=True)
    assert ax.lines[1].get_markevery() == [True, False, True]


@pytest.mark.slow
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("empty", [None, np.nan, pd.NA])
def test_backtest_names_totals(convert, empty):
    table = backtest()
    table["unique_id"] = table["unique_id"].replace("rum", None)
    for name in empty, (empty,):
        ax = plot_backtest(convert(table), series=name)
        assert ax.get_title() == "Total of all series"
        assert_close(lines(ax)["actual"], range(111, 117))
    ax = plot_backtest(
        convert(table.assign(shop=7.0)), series=(7, empty), id_col=["shop", "unique_id"]
    )
    assert ax.get_title() == "shop: 7 (total)"


@pytest.mark.slow
def test_backtest_gives_each_of_many_models_a_plot():
    naive = backtest().query("unique_id == 'tea' and model == 'naive'")
    errors = {"a": 5, "b": 1, "c": -3, "d": 2, "e": 400}
    table = pd.concat(
        naive.assign(model=name, forecast=naive["actual"] + error)
        for name, error in errors.items()
    )
    ax = plot_backtest(table)
    ax.figure.savefig(io.BytesIO(), dpi=20)
    assert legend(ax) == ["actual", *errors, "cutoff"]
    small = [each for each in ax.figure.axes if each is not ax]
    titles = ["b: MAE 1", "d: MAE 2", "c: MAE 3", "a: MAE 5", "e: MAE 400"]
    assert [each.get_title("left") for each in small] == titles
    assert len({each.get_ylim() for each in small}) == 1
    assert_close(lines(small[0])["b"], lines(ax)["b"], equal_nan=True)
    assert all(each.collections for each in small)
    given = pyplot.subplots()[1]
    assert plot_backtest(table, ax=given).figure.axes == [given]


def test_backtest_draws_running_totals_window_by_window():
    table = backtest(cutoffs=(10, 11), horizon=2).query("unique_id == 'tea'")
    running = table.groupby(["model", "cutoff"])["actual"].cumsum()
    ax = plot_backtest(table.assign(actual=running))
    assert_close(lines(ax)["actual"], [11, 23, np.nan, 12, 25], equal_nan=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["high", "low"]}, "no model 'low'. Choose from 'naive', 'high'"),
        ({"models": []}, "models is empty"),
        ({"id_col": "shop"}, "no column 'shop'.*with id_col"),
        ({"time_col": "day"}, "no column 'day'.*with time_col"),
        ({"id_col": None}, "id_col is None"),
        ({"id_col": None, "series": None}, "tell its series apart"),
    ],
)
def test_backtest_errors(options, message):
    with pytest.raises(ValueError, match=message):
        plot_backtest(backtest(), **{"series": "tea", **options})
    assert not pyplot.get_fignums()


def test_backtest_needs_a_backtest():
    with pytest.raises(TypeError, match="Polars or Dask DataFrame"):
        plot_backtest([])
    with pytest.raises(ValueError, match=r"no column 'actual'.*backtest_table"):
        plot_backtest(backtest().drop(columns="actual"))
    with pytest.raises(ValueError, match="no rows"):
        plot_backtest(backtest()[:0])
    with pytest.raises(ValueError, match="'cutoff' must hold dates or numbers"):
        plot_backtest(backtest(cutoffs=[3]).assign(cutoff="soon"), series="tea")


def test_the_penalty_path_draws_each_range_in_its_row():
    X = regressors(months(90))  # whose values ahead the plot does not need
    selector = MultistepSelector(penalty=3).fit(series(index=months(80)), X)
    ax, path = plot_penalty_path(selector, [1, 7]), selector.get_penalty_path([1, 7], X)
    shown = path[(path["upper"] > 0.1) & (path["lower"] < 100)]
    expected = zip(1 + (shown.index == 7), shown["lower"].clip(0.1), strict=True)
    bars = [bar for bars in ax.containers for bar in bars]
    drawn = [(round(bar.get_center()[1]), bar.get_x()) for bar in bars]
    assert_close(sorted(drawn), sorted(expected))
    assert {int(text.get_text()) for text in ax.texts} <= set(shown["order"])
    assert ax.yaxis.get_major_formatter()(2, 0) == "7"
    assert ax.figure.axes == [ax]
    assert ax.lines[0].get_xdata() == [3, 3]


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [0, 0.3, 2, 10])
def test_the_penalty_path_labels_its_orders_clear_of_the_line(penalty):
    selector = MultistepSelector(penalty=penalty).fit(series(), fh=6)
    ax = plot_penalty_path(selector)
    ax.figure.draw_without_rendering()
    line = ax.lines[0].get_window_extent().x0
    assert len(ax.texts) >= 6
    assert not any(text.get_window_extent().containsx(line) for text in ax.texts)
    assert "numbers are orders" in legend(ax)
    listed = [int(label.get_text()) for label in ax.child_axes[0].get_yticklabels()]
    assert listed == selector.get_selection()["order"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("penalties", [None, [300, 0, 1]])
def test_the_penalty_path_of_a_search_shows_its_scores(penalties):
    shops = panel({"a": series(), "b": series(seed=1)})
    search = MultistepSelectorCV(penalties).fit(shops, fh=3)
    ax = plot_penalty_path(search, series="b", ax=pyplot.subplots()[1])
    top = ax.figure.axes[1]
    scores, best, _ = top.lines
    assert set(scores.get_ydata()) <= set(search.cv_results_["score"])
    assert min(scores.get_ydata()) == search.cv_results_["score"].min()
    assert_close(best.get_xydata(), [[search.best_penalty_, min(scores.get_ydata())]])
    assert top.get_title().startswith("shop: b")
    assert plot_criteria(search, series="a").get_ylabel() == "score"
    with pytest.raises(TypeError, match="needs a MultistepSelector"):
        plot_penalty_path(PlugInAR().fit(series()), 2)
