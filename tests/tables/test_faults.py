"""Faults go by their codes, and never by the words of their messages."""

import pickle
import re
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pytest
from joblib import parallel_config
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.series.exponent import ExponentTransformer

from skur import PlugInAR, SeriesError, SeriesWarning, backtest_table, forecast_table
from tests.tables.routes import ROUTES
from tests.tables.samples import tables

TABLE = tables(dict.fromkeys("abcd", ("2020", 30)), "MS")[0].drop(columns="price")
IS_B = TABLE["unique_id"] == "b"
FAULTY = {
    "too_short": TABLE[~IS_B | (TABLE["ds"] > "2022-04")],
    "duplicate_date": pd.concat([TABLE, TABLE[IS_B][:1]]),
    "infinite_value": TABLE.assign(y=TABLE["y"].mask(IS_B, float("inf"))),
    "all_nan": TABLE.assign(y=TABLE["y"].mask(IS_B)),
}


class Picky(NaiveForecaster):
    def _fit(self, y, X, fh):
        if (last := y.to_numpy().flat[-1]) < -100:
            raise ValueError(f"The level is below zero: {last}.")
        if last > 1000:
            raise ValueError("The level is too short of its target.")
        return super()._fit(y, X, fh)


def shifted(**by):
    return TABLE.assign(y=TABLE["y"] + TABLE["unique_id"].map(by).fillna(0))


@pytest.mark.parametrize("code", FAULTY)
def test_the_code_is_documented_and_survives_pickling(code):
    with pytest.raises(SeriesError) as caught:
        forecast_table(PlugInAR(2), FAULTY[code], 1)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.code, error.keys, str(error)) == (code, ["b"], str(caught.value))
    assert f"`{code}`" in (Path(__file__).parents[2] / "docs/limits.md").read_text()


def test_the_code_comes_back_from_workers():
    table = FAULTY["too_short"]
    with parallel_config("multiprocessing"), pytest.raises(SeriesError) as in_process:
        forecast_table(PlugInAR(2), table, 1, n_jobs=2)
    with pytest.raises(SeriesError) as on_dask:
        forecast_table(PlugInAR(2), dd.from_pandas(table, 2), 1).compute()
    assert in_process.value.code == on_dask.value.code == "too_short"


def test_an_error_can_be_built_without_a_code():
    error = pickle.loads(pickle.dumps(SeriesError("Closed.", ("a",))))
    assert (error.args, error.keys, error.code) == (("Closed.",), ["a"], "other")


def test_a_composite_keeps_the_code_of_its_part():
    with pytest.raises(SeriesError) as caught:
        forecast_table(ExponentTransformer(1) * PlugInAR(2), FAULTY["too_short"], 1)
    assert caught.value.code == "too_short"


def test_skipped_series_share_a_warning_only_with_the_same_fault():
    with pytest.warns(UserWarning, match="Skipped") as caught:
        forecast_table(Picky(), shifted(a=-900, b=5e3, d=-7e3), 1, on_error="skip")
    below, short = (str(warning.message) for warning in caught)
    assert re.match("Skipped 2 series. Series 'a'.*below zero.*'d'", below)
    assert re.match("Skipped 1 series. Series 'b'.*of its target", short)


def test_another_librarys_words_do_not_make_a_series_too_short():
    with pytest.raises(SeriesError, match="of its target") as caught:
        backtest_table(Picky(), shifted(b=5e3), 1, n_windows=1)
    assert caught.value.code == "forecaster_failed"


@pytest.mark.parametrize("route", ROUTES)
def test_a_warning_gives_the_ids_of_all_its_series_on_every_route(route, monkeypatch):
    table = tables(dict.fromkeys("abcdefghi", ("2020", 30)), "MS")[0]
    table = table[(table["unique_id"] == "c") | (table["ds"] > "2022-04")]

    def call(table, **options):
        return forecast_table(PlugInAR(2), table, 1, on_error="skip", **options)

    with pytest.warns(SeriesWarning) as caught:
        ROUTES[route](call, [table.drop(columns="price")], monkeypatch)
    (warning,) = (w.message for w in caught if w.category is SeriesWarning)
    for each in (warning, pickle.loads(pickle.dumps(warning))):
        assert (each.code, each.keys) == ("too_short", list("abdefghi"))


@pytest.mark.parametrize("is_piped", [False, True])
def test_a_forecasters_warning_has_the_same_keys_in_a_panel_and_a_table(is_piped):
    fast = TABLE["y"].mask(IS_B, 1.5 ** TABLE.groupby("unique_id").cumcount())
    table, model = TABLE.assign(y=fast), PlugInAR(1)
    with pytest.warns(SeriesWarning) as of_panel:
        model.clone().fit(table.set_index(["unique_id", "ds"])).predict(12)
    with pytest.warns(SeriesWarning) as of_table:
        forecast_table(ExponentTransformer(1) * model if is_piped else model, table, 12)
    for caught in (of_panel, of_table):
        warning = caught.pop(SeriesWarning).message
        assert (warning.code, warning.keys) == ("explosive", ["b"])
