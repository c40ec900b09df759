from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.optimize import lsq_linear
from scipy.sparse import csr_array
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.transformations.hierarchical.aggregate import Aggregator
from sktime.transformations.hierarchical.reconcile import Reconciler
from sktime.transformations.series.exponent import ExponentTransformer

from skur import (
    DirectAR,
    MultistepAverager,
    MultistepSelector,
    PlugInAR,
    SeriesError,
    backtest_table,
    forecast_table,
    score_backtest,
)
from skur._tables.chunks import cut
from skur._tables.totals.least_squares import reconciled
from skur.plotting import plot_backtest
from tests.helpers import assert_close, no_warnings
from tests.tables.routes import computed_by_dask
from tests.tables.samples import CROSSED, IDS, ragged_shops, shops, with_warnings

DAYS = pd.date_range("2024-01-01", periods=70)
LAST = PlugInAR(1, trend="n", unit_root=True)  # repeats the last value


def forecast(table, model=LAST, horizon=3, totals=CROSSED, **options):
    return forecast_table(model, table, horizon, id_col=IDS, totals=totals, **options)


def backtest(table, models=LAST, horizon=3, **options):
    return backtest_table(models, table, horizon, id_col=IDS, totals=CROSSED, **options)


def pick(table, **ids):
    """The rows of one series or total: ids that are not given are null."""
    flags = [table[n] == ids[n] if n in ids else table[n].isna() for n in IDS]
    return table[pd.concat(flags, axis=1).fillna(False).all(axis=1)]


def is_first(table):
    return (table["store"] == 1) & (table["item"] == "jam")


def assert_adds_up(result, column="forecast"):
    keys = [name for name in ("ds", "model", "cutoff") if name in result]
    series = result.dropna(subset=IDS)
    for kept in CROSSED:
        rows = result[(result[IDS].notna() == np.isin(IDS, kept)).all(axis=1)]
        totals = rows.set_index(kept + keys)[column]
        sums = series.groupby(kept + keys)[column].sum()
        assert len(totals)
        assert_close(totals, sums[totals.index], rtol=1e-12, atol=1e-12)


def flat(level=100.0):
    table = shops(DAYS)
    return table.assign(y=level + np.random.default_rng(0).normal(0, 0.5, len(table)))


def test_the_forecasts_are_those_of_the_dense_formula():
    table, model = shops(DAYS), PlugInAR(2)
    result = forecast(table, model, coverage=0.8)
    ids = result[IDS].drop_duplicates()
    members = table[IDS].drop_duplicates().sort_values(IDS)
    S = np.array(
        [
            (members[own.index] == own).all(axis=1)
            for own in (row.dropna() for _, row in ids.iterrows())
        ],
        dtype=float,
    )
    y = S @ table.pivot(index=IDS, columns="ds", values="y").to_numpy()
    long = pd.DataFrame(y, columns=DAYS).stack().rename_axis(["unique_id", "ds"])
    base = forecast_table(model, long.reset_index(name="y"), 3, coverage=0.8)
    errors = [((y[:, m:] - y[:, :-m]) ** 2).mean(axis=1) for m in (1, 7)]
    # A total of one member is that member, and no further evidence.
    counts = (S.sum(axis=1) > 1) | ids.notna().all(axis=1).to_numpy()
    P = np.diag(counts * S.sum(axis=1) / np.minimum(*errors))
    before = base["forecast"].to_numpy().reshape(-1, 3)
    after = (S @ np.linalg.solve(S.T @ P @ S, S.T @ P @ before)).ravel()
    assert np.abs(after - before.ravel()).max() > 0.1
    assert_close(result["forecast"], after, rtol=1e-9)
    for bound in ("lower_0.8", "upper_0.8"):
        moved = base[bound] - base["forecast"] + after
        assert_close(result[bound], moved, rtol=1e-9)
    assert_adds_up(result)


@pytest.mark.parametrize("seed", range(5))
def test_the_solver_finds_the_least_squares_within_limits(seed):
    rng = np.random.default_rng(seed)
    A = np.r_[rng.random((6, 20)) < 0.4, np.ones((1, 20))]
    series, w, v = rng.random((20, 2)), rng.lognormal(size=20), rng.lognormal(size=7)
    totals = A @ series * rng.uniform(0.1, 1.9, (7, 2))
    limits = np.zeros_like(series), np.ones_like(series)
    found = reconciled(csr_array(A), series, totals, w, v, limits)
    weights = np.r_[w, v / A.sum(axis=1)] ** -0.5
    for step, target in enumerate(np.r_[series, totals].T):
        design = np.r_[np.eye(20), A] * weights[:, None]
        best = lsq_linear(design, target * weights, (0, 1), "bvls", tol=1e-14).x
        assert_close(found[:, step], best, atol=1e-8)
    assert (found == 0).any()


def test_true_is_every_prefix_and_nulls_come_last():
    result = forecast(shops(DAYS), horizon=1, totals=True)
    assert result["store"].dtype == "Int64"
    tail = result[IDS].tail(5).astype(object).fillna("*").to_numpy().tolist()
    assert tail == [
        ["north", "*", "*"],
        ["south", 3, "tea"],
        ["south", 3, "*"],
        ["south", "*", "*"],
        ["*", "*", "*"],
    ]
    repeats = [["store", "state"], "state", [], [], IDS]
    assert forecast(shops(DAYS), horizon=1, totals=repeats).equals(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    ["category", object, pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))],
    ids=["category", "object", "dictionary"],
)
def test_ids_keep_their_type(kind):
    table = shops(DAYS)[::-1]
    result = forecast(table.astype({"item": kind}))
    assert result["item"].dtype == table["item"].astype(kind).dtype
    assert result["forecast"].equals(forecast(table)["forecast"])
    assert result["item"].isna().sum() == 18


def test_a_stray_date_does_not_end_the_other_series():
    table = shops(DAYS)
    table.loc[0, "ds"] = pd.Timestamp("2042-01-01")
    with pytest.warns(UserWarning, match="'tea'"):
        result = forecast(table, on_error="skip")
    assert result["ds"].max() == DAYS[-1] + pd.Timedelta(days=3)
    assert_adds_up(result)


def test_totals_name_only_id_columns():
    with pytest.raises(ValueError, match="'y', which is not in id_col"):
        forecast(shops(DAYS), totals=[["y"]])
    with pytest.raises(ValueError, match="totals needs several series"):
        forecast_table(LAST, shops(DAYS), 1, id_col=None, totals=True)


def test_rare_sales_stay_above_zero_and_add_up():
    table = shops(DAYS)
    sells = np.random.default_rng(1).random(len(table)) < 0.1
    fades = np.where(is_first(table), 1, table["ds"] < DAYS[55])
    table["y"] *= np.where(is_first(table), sells, fades)
    result = forecast(table, MultistepAverager(), coverage=0.9)
    assert result[["forecast", "lower_0.9"]].min().min() == 0
    assert_adds_up(result)


def test_a_floor_is_each_members_and_not_the_totals():
    table = flat(-100.0)
    result = forecast(table, MultistepAverager(floor=-101), coverage=0.99)
    assert result.dropna(subset=IDS)["lower_0.99"].min() == -101
    assert_close(pick(result)["forecast"], -500, atol=1)


def test_a_ceiling_is_each_members_and_not_the_totals():
    table = flat().assign(y=lambda t: t.y.clip(upper=100.3))
    result = forecast(table, MultistepAverager(ceiling=100.3), coverage=0.99)
    assert result.dropna(subset=IDS)["upper_0.99"].max() == 100.3
    assert_close(pick(result)["forecast"], 500, atol=2)


def test_totals_know_the_holidays():
    table, fairs = flat(), pd.date_range(end=DAYS[-1] + DAYS.freq, periods=9, freq="5D")
    table["y"] *= 1 + table["ds"].isin(fairs)
    result = forecast(table, MultistepAverager(holidays=dict.fromkeys(fairs, "fair")))
    assert_close(pick(result)["forecast"], [1000, 500, 500], rtol=0.02)
    assert_adds_up(result)


@pytest.mark.slow
def test_a_total_of_one_member_is_that_member():
    result = backtest(shops(DAYS), MultistepAverager(pool=True), coverage=0.8)
    member = pick(result, state="south", store=3, item="tea").drop(columns=IDS)
    total = pick(result, state="south").drop(columns=IDS)
    assert total.reset_index(drop=True).equals(member.reset_index(drop=True))


@pytest.mark.slow
@pytest.mark.parametrize("model", [MultistepAverager(), PlugInAR(1), NaiveForecaster()])
@pytest.mark.parametrize(
    ("absent", "message", "expected"),
    [
        (DAYS[[20, 66, 67]], "lacks some values", 500),
        (DAYS[-2:], "lacks some values", 500),
        (DAYS[:60], "start after others", 500),
        (DAYS[-8:], "has ended", 400),
    ],
    ids=["gaps", "late report", "late start", "ended"],
)
def test_a_missing_part_moves_no_forecast(model, absent, message, expected):
    table = flat()
    with pytest.warns(UserWarning, match=message) as caught:
        result = forecast(table[~(is_first(table) & table["ds"].isin(absent))], model)
    assert len(caught) == 1
    assert pick(result)["ds"].tolist() == list(DAYS[-3:] + pd.Timedelta(days=3))
    assert_close(pick(result)["forecast"], expected, atol=4)
    assert_close(result.dropna(subset=IDS)["forecast"], 100, atol=2)
    assert len(result.dropna(subset=IDS)) == 15
    assert_adds_up(result)


def test_a_gap_and_a_late_start_keep_the_season():
    table = shops(DAYS).assign(y=lambda t: 10.0 + 10 * t["ds"].dt.day_of_week)
    absent = np.where(is_first(table), table["ds"].isin(DAYS[-6:-2]), False)
    absent |= (table["store"] == 2) & (table["ds"] < DAYS[38])
    with pytest.warns(UserWarning, match="lacks some|start after"):
        result = forecast(table[~absent], NaiveForecaster("mean", sp=7), 7)
    assert_close(pick(result)["forecast"], np.arange(1, 8) * 50)


def test_with_fill_an_absent_date_is_that_value():
    table = flat()
    with no_warnings():
        result = forecast(
            table[~is_first(table) | table["ds"].isin(DAYS[9:40])], fill=0
        )
    assert_close(pick(result)["forecast"], 400, atol=4)
    assert_adds_up(result)


@pytest.mark.parametrize("n_open", [2, 6])
def test_a_day_on_which_one_store_closes_is_zero(n_open):
    table = flat()
    table = table[(table["store"] != 1) | (table["ds"].dt.day_of_week < n_open)]
    with no_warnings():
        result = forecast(table, MultistepAverager(), 3)
    expected = np.where(np.arange(3) < n_open, 500, 300)
    assert_close(pick(result)["forecast"], expected, atol=4)
    assert_adds_up(result)


@pytest.mark.parametrize("fault", ["duplicate", "only NaN"])
def test_a_skipped_series_is_out_of_the_totals_past_too(fault):
    table = shops(DAYS)
    faulty = pd.concat([table, table[is_first(table)].tail(1)])
    if fault == "only NaN":
        faulty = table.assign(y=table["y"].mask(is_first(table)))
    with pytest.raises(SeriesError, match=fault):
        forecast(faulty)
    with pytest.warns(UserWarning, match="'jam'") as caught:
        result = forecast(faulty, PlugInAR(2), on_error="skip")
    assert "left out of its totals" in str(caught[0].message)
    pd.testing.assert_frame_equal(
        result, forecast(table[~is_first(table)], PlugInAR(2))
    )


class FailsOnLarge(NaiveForecaster):
    def _fit(self, y, X, fh):
        if y.mean() > 450:
            raise ValueError("Too large.")
        return super()._fit(y, X, fh)


@pytest.mark.slow
def test_a_total_that_fails_follows_on_error():
    with pytest.raises(SeriesError, match=r"\(all\).*Too large"):
        forecast(flat(), FailsOnLarge())
    with pytest.warns(UserWarning, match="Took 1 totals as the sums"):
        assert_adds_up(forecast(flat(), FailsOnLarge(), on_error="skip"))


@pytest.mark.parametrize(
    ("starts", "frequencies", "code"),
    [
        (["2020-01-01"] * 2, ["D", "MS"], "mixed_frequencies"),
        (["2020-01-01", "2020-01-01 12:00"], ["D", "D"], "off_frequency"),
    ],
)
def test_series_must_share_a_calendar(starts, frequencies, code):
    parts = [
        pd.DataFrame(
            {"unique_id": n, "ds": pd.date_range(start, "2021", freq=f), "y": 1}
        )
        for n, (start, f) in enumerate(zip(starts, frequencies, strict=True))
    ]
    freq = "D" if code == "off_frequency" else None
    with pytest.raises(SeriesError) as caught:
        forecast_table(LAST, pd.concat(parts), 1, totals=True, freq=freq)
    assert caught.value.code == code


def with_offers():
    table, rng = flat(), np.random.default_rng(2)
    day = table["ds"].dt.day_of_year.to_numpy()
    table["fair"] = np.where(day % 5 == 0, "open", "closed")
    table["offer"] = rng.integers(0, 2, (4, 71))[table["store"], day]
    return table.assign(
        y=lambda t: t["y"] + 30 * (t["fair"] == "open") + 20 * t["offer"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("rows_in_chunk", [70, 10**6])
def test_a_total_keeps_the_regressors_that_its_members_share(
    rows_in_chunk, monkeypatch
):
    monkeypatch.setattr(cut, "_ROWS_IN_CHUNK", rows_in_chunk)
    table = with_offers()
    past, future = table[table["ds"] < DAYS[65]], table.drop(columns="y")
    result = forecast(past, PlugInAR(1), 5, future=future, coverage=0.9)
    width = result.assign(width=result["upper_0.9"] - result["lower_0.9"])
    assert pick(width, state="north", store=1)["width"].max() < 5  # it knows both
    # The grand total lacks the offers, and its members' bounds cap its own.
    summed = width.dropna().groupby("ds")["width"].sum()
    assert (pick(width)["width"].to_numpy() <= summed.to_numpy() + 1e-9).all()
    assert np.ptp(pick(result)["forecast"]) > 100
    assert_adds_up(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        DirectAR(1, past_exog=["offer"], exog_lags=1),
        MultistepAverager(),
        TrendForecaster(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_window_is_the_forecast_from_the_rows_up_to_its_cutoff(model):
    table = with_offers()
    table = table[~is_first(table) | table["ds"].isin(DAYS[30:58])]  # starts and ends
    with pytest.warns(UserWarning, match="has ended|start after|explosive"):
        result = backtest(
            table, model, 4, n_windows=2, stride=8, regressors=["fair", "offer"]
        )
    assert result["cutoff"].drop_duplicates().tolist() == list(DAYS[[57, 65]])
    assert_adds_up(result)
    first, last = (result[result["cutoff"] == cutoff] for cutoff in DAYS[[57, 65]])
    assert pick(first)["actual"].isna().all()  # a member lacks them
    assert_adds_up(last, "actual")
    past, future = table[table["ds"] <= DAYS[65]], with_offers().drop(columns="y")
    with pytest.warns(UserWarning, match="has ended|explosive"):
        expected = forecast(past, model, 4, future=future)
    expected = expected[expected["ds"] > DAYS[65]]
    assert_close(last["forecast"], expected["forecast"], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_a_total_is_plotted_by_its_nulls(convert):
    result = backtest(shops(DAYS))
    axes = plot_backtest(convert(result), series=("north", None, None), id_col=IDS)
    actual = pick(result, state="north")["actual"].to_numpy()
    assert any(np.array_equal(line.get_ydata(), actual) for line in axes.lines)


@pytest.mark.slow
def test_scores_by_level():
    models = {"last": LAST, "ar": PlugInAR(7)}
    result = backtest(shops(DAYS), models, n_windows=5, refit=False)
    assert result["model"].drop_duplicates().tolist() == ["last", "ar"]
    scores = score_backtest(result, by="level", baseline="last", id_col=IDS).loc["ar"]
    levels = ["total", "state", "item", "state/store", "state/store/item"]
    assert scores.index.tolist() == levels
    rows = pick(result[result["model"] == "ar"])
    y = shops(DAYS).groupby("ds")["y"].sum()
    scale = rows["cutoff"].map(y.diff(7).abs().expanding().mean())
    mase = ((rows["forecast"] - rows["ds"].map(y)).abs() / scale).mean()
    assert scores.loc["total", "mase"] == pytest.approx(mase)
    assert scores["p_value"].notna().all()
    with dask.config.set(scheduler="synchronous"):
        lazy = dd.from_pandas(result, 3)
        also = score_backtest(lazy, by="level", baseline="last", id_col=IDS).loc["ar"]
    pd.testing.assert_frame_equal(also, scores)


@pytest.mark.slow
@pytest.mark.parametrize(
    "dates",
    [
        pd.period_range("2020-01", periods=30, freq="M"),
        pd.RangeIndex(30),
        pd.bdate_range("2024-01-01", periods=40).delete([7, 30]),
        pd.date_range("2024-03-29", periods=47, freq="h", tz="Europe/Paris"),
        pd.Index(DAYS.date),
    ],
    ids=["months", "integers", "trading days", "hours", "dates"],
)
@pytest.mark.filterwarnings("ignore:.*lacks some values")
def test_any_calendar(dates):
    table = shops(dates)
    result = forecast(table, PlugInAR(1))
    alone = forecast(table, PlugInAR(1), totals=None)
    assert pick(result)["ds"].tolist() == alone["ds"][:3].tolist()
    assert_adds_up(result)
    assert_adds_up(backtest(table), "actual")


def on_polars(call, table):
    result = call(pl.from_pandas(table))
    assert result.schema["store"] == pl.Int64
    return result.to_pandas().astype({"store": "Int64"})


@pytest.mark.slow
@pytest.mark.parametrize("call", [forecast, backtest])
def test_every_engine_gives_the_rows_and_warnings_of_pandas(call, monkeypatch):
    call = partial(call, horizon=2, coverage=0.8)
    expected, told = with_warnings(call, ragged_shops())
    assert len(told) == 3  # gaps, a late start, and an end
    monkeypatch.setattr(cut, "_ROWS_IN_CHUNK", 100)
    for route in (computed_by_dask, on_polars):
        result, also_told = with_warnings(route, call, ragged_shops())
        pd.testing.assert_frame_equal(result, expected, check_dtype=False, rtol=1e-9)
        assert also_told == told


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [PlugInAR(1), DirectAR(1), MultistepSelector(2), MultistepAverager()]
)
@pytest.mark.filterwarnings("ignore:.*__total")
def test_the_pipeline_of_sktime_reconciles_too(model):
    y = shops(DAYS[:30].to_period()).query("store == 1")
    y = y.set_index(["item", "ds"])[["y"]].sort_index()
    base = model.clone().fit(Aggregator().fit_transform(y)).predict([2])["y"]
    pipeline = Aggregator() * model * Reconciler(method="ols")
    found = pipeline.fit(y, fh=[2]).predict()["y"]
    excess = base["__total"] - base["jam"] - base["tea"]
    assert abs(excess.item()) > 1e-3
    assert_close(found["jam"], base["jam"] + excess / 3)
    assert_close(found["__total"], found["jam"] + found["tea"])


def test_totals_leave_the_effects_of_their_members_own_regressors():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=126)
    table = pd.MultiIndex.from_product([list("abc"), days], names=["unique_id", "ds"])
    table = table.to_frame(index=False)
    table[["promo", "gone"]] = rng.random((len(table), 2)) < [0.2, 0.1]
    table.loc[120, "gone"] = True
    noise = rng.normal(1, 0.03, len(table))
    table["y"] = 100 * noise * (1 + table["promo"]) * ~table["gone"]
    is_past = table["ds"] < days[-14]
    future = table[~is_past].drop(columns="y")
    plain, found = (
        forecast_table(
            MultistepAverager(), table[is_past], 14, future=future, totals=each
        )
        for each in (None, True)
    )
    members = found.dropna(subset="unique_id")["forecast"].to_numpy()
    assert_close(members, plain["forecast"])
    assert future["gone"].any()
    assert (members[future["gone"]] == 0).all()


def test_a_member_that_is_closed_stays_at_zero():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=140)
    table = pd.MultiIndex.from_product([list("ab"), days], names=["unique_id", "ds"])
    table = table.to_frame(index=False)
    fairs = dict.fromkeys([*days[5::17], days[-1] + days.freq], "fair")
    is_shut = table["ds"].isin(list(fairs)) & (table["unique_id"] == "a")
    table["y"] = rng.normal(100, 10, len(table)) * ~is_shut
    found = forecast_table(MultistepAverager(holidays=fairs), table, 1, totals=True)
    assert found["forecast"][0] == 0 < found["forecast"][1] == found["forecast"][2]


@pytest.mark.slow
@pytest.mark.parametrize("model", [MultistepAverager(), PlugInAR(1)])
@pytest.mark.parametrize("correlation", [0, 0.3, 1])
def test_the_bounds_of_a_total_whose_members_have_their_own_prices(model, correlation):
    rng, n_items, n_days = np.random.default_rng(0), 16, 205
    slopes, sd = rng.uniform(0, 40, (n_items, 1)), rng.uniform(1, 3, (n_items, 1))
    prices = rng.choice([3.0, 4.0, 5.0], (n_items, n_days))
    errors = sd * np.sqrt(1 - correlation) * rng.normal(size=prices.shape)
    errors += sd * np.sqrt(correlation) * rng.normal(size=n_days)
    levels = range(n_items), pd.date_range("2024-01-01", periods=n_days)
    table = pd.MultiIndex.from_product(levels, names=["unique_id", "ds"])
    table = table.to_frame(index=False).assign(price=prices.ravel())
    past = table.assign(y=(300 - slopes * prices + errors).ravel())
    past = past[past["ds"] < levels[1][-5]]
    result = forecast_table(model, past, 5, future=table, totals=True, coverage=0.9)
    variance = (1 - correlation) * (sd**2).sum() + correlation * sd.sum() ** 2
    width = (result["upper_0.9"] - result["lower_0.9"])[-5:].mean()
    assert width == pytest.approx(2 * 1.645 * np.sqrt(variance), rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sign"), [("ceiling", 1), ("floor", -1)])
def test_a_limit_inside_a_pipeline_holds_in_its_own_units(name, sign):
    table = flat(0.0)
    table["y"] += 100 + sign * (table["ds"] - DAYS[-1]).dt.days / 2 - 2 * sign
    model = ExponentTransformer(0.5, offset=0) * MultistepAverager(**{name: 10})
    result = forecast(table, model, 14, coverage=0.9)
    values = ["forecast", "lower_0.9", "upper_0.9"]
    assert (sign * (result.dropna()[values] - 100)).max(axis=None) == pytest.approx(0)
    assert (sign * (pick(result)[values] - 500)).max(axis=None) <= 1e-9
    assert_adds_up(result)
