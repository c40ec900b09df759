"""`forecast_table(effects=True)`."""

import numpy as np
import pandas as pd
import pytest
from sktime.transformations.series.impute import Imputer

from skur import MultistepAverager, PlugInAR, forecast_table
from tests.helpers import assert_close

DAYS = pd.date_range("2024-01-01", periods=147, name="ds")
FAIRS = dict.fromkeys(DAYS[6::17], "fair")
MODEL = MultistepAverager(holidays=FAIRS)


def shops():
    """Three shops with the same adverts and fairs, and promotions of their own."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([list("abc"), DAYS], names=["unique_id", "ds"])
    table = table.to_frame(index=False)
    table["advert"] = np.tile(rng.choice(["absent", "radio", "tv"], len(DAYS)), 3)
    table["promo"] = rng.random(len(table)) < 0.3
    table["y"] = sum(true_effects(table).values()) + rng.normal(100, 1, len(table))
    return table


def true_effects(table):
    return {
        "effect_advert": table["advert"].map({"absent": 0, "radio": 10, "tv": 25}),
        "effect_promo": 40 * table["promo"],
        "effect_holidays": 60 * table["ds"].isin(list(FAIRS)),
    }


def forecast(table, model=MODEL, **options):
    is_past = table["ds"] < DAYS[-7]
    future = table[~is_past].drop(columns="y")
    return forecast_table(model, table[is_past], 7, future=future, **options)


def parts(result):
    return result.filter(regex="^(baseline|effect_)")


def test_each_regressor_and_the_holidays_get_their_part():
    table = shops()
    result = forecast(table, effects=True, coverage=0.8)
    truth = pd.DataFrame(true_effects(table[table["ds"] >= DAYS[-7]]))
    assert list(result)[5:] == ["baseline", *truth]
    assert (truth.max() > 0).all()
    assert_close(result[list(truth)], truth, atol=4)
    assert_close(parts(result).sum(axis=1), result["forecast"])
    assert result.iloc[:, :5].equals(forecast(table, coverage=0.8))


def test_they_are_those_of_get_effects():
    table = shops().drop(columns="advert")
    panel = table.set_index(["unique_id", "ds"])
    is_past = (table["ds"] < DAYS[-7]).to_numpy()
    fitted = MODEL.clone().fit(panel[is_past][["y"]], panel[is_past][["promo"]])
    expected = fitted.get_effects(7, panel[~is_past][["promo"]])
    assert_close(parts(forecast(table, effects=True)), expected)


@pytest.mark.slow
@pytest.mark.parametrize("cumulative", [False, True])
def test_totals_sum_them_and_reconciling_moves_only_the_baseline(cumulative):
    table = shops().drop(columns="promo")
    alone = forecast(table, effects=True, cumulative=cumulative)
    result = forecast(table, effects=True, cumulative=cumulative, totals=True)
    members, total = result[:21], result[21:]
    assert np.abs(members["forecast"] - alone["forecast"]).max() > 0.1
    assert_close(members.filter(like="effect_"), alone.filter(like="effect_"))
    assert_close(parts(total), parts(members).groupby(members["ds"]).sum())
    assert_close(parts(result).sum(axis=1), result["forecast"])


def test_without_regressors_the_baseline_is_the_forecast():
    result = forecast_table(MultistepAverager(), shops(), 2, effects=True)
    assert list(result) == ["unique_id", "ds", "forecast", "baseline"]
    assert result["baseline"].equals(result["forecast"])


def test_awkward_regressors_keep_their_own_columns():
    table = shops().rename(columns={"promo": "baseline"}).assign(advert="never")
    result = forecast(table, MultistepAverager(exog_lags=1), effects=True)
    assert list(parts(result)) == ["baseline", "effect_advert", "effect_baseline"]
    assert (result["effect_advert"] == 0).all()
    assert result["effect_baseline"].max() > 30


def test_errors():
    for model in (PlugInAR(1), Imputer() * MultistepAverager()):
        with pytest.raises(ValueError, match="needs MultistepAverager on its own"):
            forecast(shops(), model, effects=True)
    with pytest.raises(ValueError, match="Rename the regressor 'holidays'"):
        forecast(shops().rename(columns={"promo": "holidays"}), effects=True)
    renamed = shops().rename(columns={"unique_id": "baseline"})
    with pytest.raises(ValueError, match="column 'baseline' of its own"):
        forecast(renamed, id_col="baseline", effects=True)
