"""Effects and shocks in panels and tables, however the work is cut."""

import numpy as np
import pandas as pd
import pytest

from skur import MultistepAverager, SeriesError, backtest_table, forecast_table
from tests.averager.samples import WEEK, assert_near, dates, flag, noisy, uniform
from tests.helpers import assert_close, panel
from tests.tables.routes import ROUTES

N, H = 161, 7
T, SEASON, DRIVERS = np.arange(N), np.resize(WEEK, N), ["promo", "price"]
FAIRS = dict.fromkeys(dates(N)[5::25], "fair")
SHAPES = {
    "never promoted": 1.0,
    "plain": 3.0,
    "outlier": 1 + 6 * (T == N - 12),
    "shifted": np.where(T < 70, 3, 1),
    "stopped": T < N - 60,
    "growing": 1.015**T,
    "month end": 1 + dates(N).is_month_end,
    "closed": ~flag(N, seed=7),
}


def item(seed, name):
    promo = flag(N, seed=seed) & ((T >= N - H) | (name != "never promoted"))
    mean = SEASON * SHAPES[name] * (1 + promo)
    columns = {"promo": 1.0 * promo, "price": 1 + seed + uniform(N, seed + 20)}
    frame = pd.DataFrame({"y": noisy(mean, seed=seed), **columns, "mean": mean})
    return frame[3 * seed :]


ITEMS = {name: item(seed, name) for seed, name in enumerate(SHAPES)}
PAST = panel({name: frame[:-H] for name, frame in ITEMS.items()})
AHEAD = panel({name: frame[-H:] for name, frame in ITEMS.items()})
TABLES = [
    frame[columns].rename_axis(["unique_id", "ds"]).reset_index()
    for frame, columns in ((PAST, ["y", *DRIVERS]), (AHEAD, DRIVERS))
]


def quantiles(model, past, ahead):
    model.fit(past[["y"]], past[DRIVERS])
    return model.predict_quantiles(H, ahead[DRIVERS], alpha=[0.1, 0.9])


def through_a_table(past, ahead, **options):
    model = MultistepAverager(pool=True, holidays=FAIRS, exog_lags=1)
    return forecast_table(model, past, H, future=ahead, coverage=0.8, **options)


@pytest.mark.slow
def test_a_series_does_not_depend_on_its_batch():
    model = MultistepAverager(holidays=FAIRS)
    together = quantiles(model, PAST, AHEAD)
    for name in ITEMS:
        alone = quantiles(model, PAST.loc[name], AHEAD.loc[name])
        assert_close(together.loc[name], alone, rtol=1e-6)


def test_an_item_never_promoted_borrows_the_uplift():
    lenders, new = PAST.drop(["stopped", "closed"]), "never promoted"
    y, X, ahead = lenders[["y"]], lenders[DRIVERS], AHEAD.drop(["stopped", "closed"])
    pooled = MultistepAverager(pool=True).fit(y, X).predict(H, ahead[DRIVERS])
    assert_near(pooled.loc[new, "y"], ITEMS[new]["mean"], rtol=0.1)
    model = MultistepAverager().pretrain(y.drop(new), X.drop(new), H)
    found = model.fit(y.loc[new, "y"], X.loc[new]).predict(H, ahead.loc[new, DRIVERS])
    assert_near(found, ITEMS[new]["mean"], rtol=0.1)


@pytest.fixture(scope="module")
def whole():
    return through_a_table(*TABLES).set_index(["unique_id", "ds"]).sort_index()


@pytest.mark.slow
def test_a_table_gives_the_panels_forecasts(whole):
    model = MultistepAverager(pool=True, holidays=FAIRS, exog_lags=1)
    expected = quantiles(model, PAST, AHEAD).sort_index()
    assert_close(whole[["lower_0.8", "upper_0.8"]], expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["threading", "dask 7"])
def test_pooled_effects_do_not_depend_on_the_cut(whole, route, monkeypatch):
    found = ROUTES[route](through_a_table, TABLES, monkeypatch)
    assert_close(found.set_index(["unique_id", "ds"]).sort_index(), whole, rtol=1e-6)


@pytest.mark.slow
def test_a_table_warns_of_a_far_regressor():
    past, ahead = TABLES
    with pytest.warns(UserWarning, match="'price' far outside"):
        through_a_table(past, ahead.assign(price=ahead["price"] * 100))


def test_a_backtest_knows_the_drivers_of_each_window():
    frame = ITEMS["plain"]
    table = frame[["y", *DRIVERS]].rename_axis("ds").reset_index().assign(unique_id="a")
    model = MultistepAverager(holidays=FAIRS)
    found = backtest_table(model, table, H, n_windows=2, regressors=DRIVERS)
    assert_near(found["forecast"], frame["mean"], rtol=0.06)


@pytest.mark.parametrize("refits", [True, False])
def test_an_update_takes_the_new_effects_out(refits):
    y, X, mean = (ITEMS["plain"][columns] for columns in ("y", DRIVERS, "mean"))
    model = MultistepAverager(holidays=FAIRS).fit(y[:-20], X[:-20])
    model.update(y[-20:-H], X[-20:-H], update_params=refits)
    assert_near(model.predict(H, X[-H:]), mean, rtol=0.06)


def test_a_hole_in_x_ahead_is_an_error():
    y, X = ITEMS["plain"]["y"], ITEMS["plain"][DRIVERS]
    with pytest.raises(SeriesError, match="'price' has no value"):
        MultistepAverager().fit(y[:-H], X[:-H]).predict(H, X[-H:].assign(price=np.nan))
