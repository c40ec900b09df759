import numpy as np
import pandas as pd
import pytest

from skur import MultistepSelector, PlugInAR
from skur._fitted import planning
from tests.helpers import assert_same, months, panel, regressors, series

SPANS = {
    "c": ("2000-01", 70),
    "a": ("2001-06", 66),
    "d": ("2003-02", 24),
    "b": ("1999-01", 71),
}


def ragged():
    by_key = {
        key: series(seed=seed, index=months(n, start))
        + np.resize([4, 0, 1], n)
        + 30 * seed
        for seed, (key, (start, n)) in enumerate(SPANS.items())
    }
    by_key["a"].iloc[[0, 30, 64]] = np.nan
    by_key["b"] = by_key["b"].drop(by_key["b"].index[[20, 21]])
    return by_key


def interleaved(by_key):
    return panel(by_key).sort_index(level="month", sort_remaining=False)


@pytest.mark.slow
@pytest.mark.parametrize("with_exog", [False, True])
def test_each_series_equals_its_own_fit(forecaster, with_exog):
    by_key = ragged()
    exog = {key: regressors(months(100, "1999-01"), ord(key)) for key in "zabcd"}
    X = interleaved(exog) if with_exog else None
    together = forecaster.clone().fit(interleaved(by_key), X, fh=[-2, 1, 5])
    for key, y in by_key.items():
        own = exog[key] if with_exog else None
        alone = forecaster.fit(y.to_frame(), own, fh=[-2, 1, 5])
        for name in ("predict", "predict_interval", "predict_var", "predict_residuals"):
            found, expected = getattr(together, name)(X=X), getattr(alone, name)(X=own)
            assert_same(found.loc[key], expected, equal_nan=name == "predict_residuals")
        assert_same(
            together.get_selection().loc[key], alone.get_selection(), equal_nan=True
        )
        coefficients = together.get_coefficients().loc[key]
        expected = alone.get_coefficients().reindex(
            columns=coefficients.columns, fill_value=0.0
        )
        assert_same(coefficients, expected)
        assert (
            together.get_fitted_params()["max_order"][key]
            == alone.get_fitted_params()["max_order"]
        )


@pytest.mark.slow
def test_the_size_of_a_batch_changes_nothing(forecaster, monkeypatch):
    expected = forecaster.fit(panel(ragged())).predict_interval(6)
    monkeypatch.setattr(planning, "_BUDGET", 1)
    assert_same(forecaster.fit(panel(ragged())).predict_interval(6), expected)


def test_a_hierarchy_keeps_its_levels():
    by_key = {("north", key): y for key, y in ragged().items()}
    fitted = MultistepSelector(2).fit(
        pd.concat(by_key, names=["area", "shop"]).to_frame(), fh=2
    )
    assert fitted.predict().index.names == ["area", "shop", "month"]
    criteria = fitted.get_criteria()
    assert criteria.index.names == ["area", "shop", "step", "method", "order"]
    alone = MultistepSelector(2).fit(ragged()["d"]).get_criteria(2)
    assert_same(criteria.sort_index().loc["north", "d"], alone.sort_index())


def test_dates_mean_different_steps_for_different_ends():
    by_key, dates = ragged(), months(2, "2005-10")
    forecasts = PlugInAR(2).fit(panel(by_key)).predict(dates)
    for key, y in by_key.items():
        assert_same(forecasts.loc[key], PlugInAR(2).fit(y).predict(dates))


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
def test_updates_are_matched_by_name(forecaster, refit):
    by_key = ragged()
    together = forecaster.clone().fit(panel({key: y[:-3] for key, y in by_key.items()}))
    together.update(panel({key: by_key[key][-3:] for key in "bc"}), update_params=refit)
    for key, y in by_key.items():
        forecaster.fit(y[:-3])
        if key in "bc":
            forecaster.update(y[-3:], update_params=refit)
        assert_same(together.predict(3).loc[key], forecaster.predict(3))


def test_errors_name_the_series():
    by_key = ragged()
    with pytest.raises(ValueError, match=r"Series 'd' is too short.*more: 'e'"):
        PlugInAR(15).fit(panel(by_key | {"e": by_key["d"]}))
    with pytest.raises(ValueError, match="Series 'e' was not seen in fit"):
        PlugInAR(1).fit(panel(by_key)).update(panel({"e": by_key["d"]}))
    with pytest.raises(TypeError, match=r"y\.to_frame"):
        PlugInAR(1).fit(panel(by_key)["sales"])
    with pytest.raises(ValueError, match="index level"):
        PlugInAR(1).fit(panel(by_key)).update(by_key["d"])
    with pytest.raises(ValueError, match="Series 'e' has a duplicate date at 2003-03"):
        PlugInAR(1).fit(panel(by_key | {"e": by_key["d"].iloc[[0, 1, 1, 2]]}))
