"""Faults go by their codes, and never by the words of their messages."""

import re
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pytest
from joblib import parallel_config
from sktime.forecasting.naive import NaiveForecaster
from sktime.transformations.series.exponent import ExponentTransformer

from skur import (
    MultistepAverager,
    PlugInAR,
    SeriesError,
    SeriesWarning,
    backtest_table,
    forecast_table,
)
from skur._averager.strategy import Averaging
from skur._series.frequency import inference
from skur._tables.chunks.reading import Reader
from skur._tables.jobs import windows
from skur._tables.totals import members
from tests.helpers import reloaded
from tests.tables.routes import ROUTES
from tests.tables.samples import assert_same_table, tables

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
    error = reloaded(caught.value)
    assert (error.code, error.keys, str(error)) == (code, ["b"], str(caught.value))
    assert f"`{code}`" in (Path(__file__).parents[2] / "docs/limits.md").read_text()


@pytest.mark.slow
def test_the_code_comes_back_from_workers():
    table = FAULTY["too_short"]
    with parallel_config("multiprocessing"), pytest.raises(SeriesError) as in_process:
        forecast_table(PlugInAR(2), table, 1, n_jobs=2)
    with pytest.raises(SeriesError) as on_dask:
        forecast_table(PlugInAR(2), dd.from_pandas(table, 2), 1).compute()
    assert in_process.value.code == on_dask.value.code == "too_short"


def test_an_error_can_be_built_without_a_code():
    error = reloaded(SeriesError("Closed.", ("a",)))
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


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES)
def test_a_warning_gives_the_ids_of_all_its_series_on_every_route(route, monkeypatch):
    table = tables(dict.fromkeys("abcdefghi", ("2020", 30)), "MS")[0]
    table = table[(table["unique_id"] == "c") | (table["ds"] > "2022-04")]

    def call(table, **options):
        return forecast_table(PlugInAR(2), table, 1, on_error="skip", **options)

    with pytest.warns(SeriesWarning) as caught:
        ROUTES[route](call, [table.drop(columns="price")], monkeypatch)
    (warning,) = (w.message for w in caught if w.category is SeriesWarning)
    for each in (warning, reloaded(warning)):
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


# Errors that name no series

MARK = 4321.5  # the first value of a series on which something is made to fail
MARKED = TABLE.assign(y=TABLE["y"].mask(IS_B & (TABLE["ds"] == "2020"), MARK))
SOUND = TABLE[~IS_B]


class Brittle(NaiveForecaster):
    def __init__(self, kind=RuntimeError):
        self.kind = kind
        super().__init__()

    def _fit(self, y, X, fh):
        if MARK in y.to_numpy():
            raise self.kind("It snapped.")
        return super()._fit(y, X, fh)


def break_on_the_mark(monkeypatch, owner, name, values_of, kind=KeyError):
    """Make a function raise if its arguments hold `MARK`, and list its calls."""
    original, calls = getattr(owner, name), []

    def broken(*args, **options):
        calls.append(name)
        if MARK in values_of(*args):
            raise kind("It snapped.")
        return original(*args, **options)

    monkeypatch.setattr(owner, name, broken)
    return calls


def break_the_averager(monkeypatch, kind=KeyError):
    def values_of(strategy, batch, cadence):
        return batch.values

    return break_on_the_mark(monkeypatch, Averaging, "plan", values_of, kind)


def failed_series(call):
    """Return the result of a call, and the ids that it reports as failed."""
    with pytest.warns(SeriesWarning) as caught:
        result = call()
    found = [w.message for w in caught if w.category is SeriesWarning]
    (warning,) = (each for each in found if each.code == "forecaster_failed")
    assert "It snapped." in str(warning)
    return result, warning.keys


def forecast(model, table, **options):
    return forecast_table(model, table, 2, **options)


def backtest(model, table, **options):
    return backtest_table(model, table, 2, n_windows=2, refit=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("call", [forecast, backtest])
@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (MultistepAverager(), ValueError),
        (MultistepAverager(pool=True), IndexError),
        (Brittle(TypeError), None),
    ],
    ids=["ours", "pooled", "another library's"],
)
def test_any_error_of_one_series_is_skipped_or_named(call, model, kind, monkeypatch):
    break_the_averager(monkeypatch, kind)
    result, keys = failed_series(lambda: call(model, MARKED, on_error="skip"))
    assert keys == ["b"]
    assert_same_table(result, call(model, SOUND))
    with pytest.raises(SeriesError, match=r"'b' failed in .*It snapped") as caught:
        call(model, MARKED)
    assert (caught.value.code, caught.value.keys) == ("forecaster_failed", ["b"])


@pytest.mark.parametrize("model", [MultistepAverager(), Brittle()])
def test_a_faulty_series_is_skipped_even_if_it_is_alone(model, monkeypatch):
    """It may well be alone in a partition."""
    break_the_averager(monkeypatch, ValueError)
    result, keys = failed_series(lambda: forecast(model, MARKED[IS_B], on_error="skip"))
    assert (len(result), keys) == (0, ["b"])


@pytest.mark.slow
def test_the_named_error_has_the_first_one_as_its_cause():
    with pytest.raises(SeriesError, match="RuntimeError: It snapped") as caught:
        forecast(Brittle(), MARKED)
    assert type(caught.value.__cause__) is RuntimeError


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "values_of", "call", "options"),
    [
        (Reader, "_check_dates", lambda _, rows: rows.values, forecast, {}),
        (inference, "_search_each_alone", lambda rows, _: rows.values, forecast, {}),
        (windows, "mase_scales_at_cutoffs", lambda y, *_: y, backtest, {}),
        (members, "naive_variance", lambda y, _: y, forecast, {"totals": [[]]}),
    ],
    ids=["reading", "survey", "scales", "totals"],
)
def test_no_pass_is_stopped(owner, name, values_of, call, options, monkeypatch):
    break_on_the_mark(monkeypatch, owner, name, values_of)
    new = SOUND[-2:].assign(unique_id="e")  # so short that the table is surveyed
    table = pd.concat([MARKED, new] if owner is inference else [MARKED])
    model = MultistepAverager()
    result, keys = failed_series(lambda: call(model, table, on_error="skip", **options))
    assert keys == ["b"]
    assert_same_table(result, call(model, table[table["unique_id"] != "b"], **options))


@pytest.mark.slow
def test_a_faulty_series_is_found_by_halving(monkeypatch):
    many = tables({f"s{n}": ("2020", 8) for n in range(63)}, "MS")[0]
    table = pd.concat([many.drop(columns="price"), MARKED[IS_B]])
    calls = break_the_averager(monkeypatch)
    failed_series(lambda: forecast(MultistepAverager(), table, on_error="skip"))
    assert len(calls) == 15  # all 64, two halves at six depths, a stand-in, the rest


class Unfinished(NaiveForecaster):
    def _update(self, y, X=None, update_params=True):
        raise NotImplementedError("It cannot update.")


@pytest.mark.slow
@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (MultistepAverager(floor=3, ceiling=1), ValueError),
        (MultistepAverager(pool=True, holidays="Narnia"), ValueError),
        (PlugInAR(1, trend="cubic"), ValueError),
        (Unfinished(), NotImplementedError),
        (Brittle(MemoryError), MemoryError),
        (Brittle(KeyboardInterrupt), KeyboardInterrupt),
    ],
)
def test_an_error_that_is_no_fault_of_a_series_is_raised(model, kind, on_error):
    with pytest.raises(kind) as caught:
        backtest(model, MARKED, on_error=on_error)
    assert type(caught.value) is kind


def test_a_bad_parameter_is_raised_even_if_the_longest_series_has_no_calendar():
    hours = pd.to_timedelta([n**3 for n in range(40)], unit="h")
    odd = pd.DataFrame({"unique_id": "e", "ds": TABLE["ds"].min() + hours, "y": 1.0})
    with pytest.raises(ValueError, match="ceiling"):
        forecast(
            MultistepAverager(floor=3, ceiling=1),
            pd.concat([TABLE, odd]),
            on_error="skip",
        )
