import functools
import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import sktime
from sktime.base import load

from skur import DirectAR, MultistepAverager, MultistepSelector, PlugInAR
from skur._averager.method import Parts
from skur._persistence.saving import FORMAT
from tests.helpers import (
    SAVED_MODELS,
    assert_close,
    assert_same,
    months,
    mostly_slow,
    panel,
    reloaded,
    series,
)
from tests.saved_models.averagers import scenarios
from tests.saved_models.cases import all_cases

SAVED = sorted(p for p in SAVED_MODELS.rglob("*") if p.suffix in (".pickle", ".zip"))
AVERAGERS = [path for path in SAVED if path.parent.name == "averagers"]
FILES = [path for path in SAVED if path not in AVERAGERS]
cases, scenarios = functools.cache(all_cases), functools.cache(scenarios)


def opened(path):
    return load(path) if path.suffix == ".zip" else pickle.loads(path.read_bytes())


def recorded(path):
    if path.with_suffix(".json").exists():
        return json.loads(path.with_suffix(".json").read_text())
    return json.loads(path.with_name("results.json").read_text())[path.stem]


def newest(version):
    return tuple(map(int, version.split(".")[:2]))


@pytest.mark.parametrize(
    "path", mostly_slow(FILES, every=15), ids=lambda p: str(p.relative_to(SAVED_MODELS))
)
def test_committed_models_open_whole(path):
    is_older = newest(pd.__version__) < (3, 1) or newest(sktime.__version__) < (1, 3)
    if path.parent.name == "newest" and is_older:
        pytest.skip("format 1 holds objects of pandas and sktime that are newer")
    model = opened(path)
    case, expected = cases()[path.stem], recorded(path)
    for each in (model, reloaded(model)):
        found = case.results(each)
        assert found["dates"] == expected["dates"]
        assert_close(found["forecasts"], expected["forecasts"])
        assert_close(found["intervals"], expected["intervals"])
    assert repr(model) == repr(case.model)


@pytest.mark.parametrize(
    "path",
    mostly_slow(AVERAGERS, every=15),
    ids=lambda p: str(p.relative_to(SAVED_MODELS)),
)
def test_committed_averagers_repeat_every_answer(path):
    found = scenarios()[path.stem].results(reloaded(opened(path)))
    for name, expected in recorded(path).items():
        may_lack = name == "in sample"  # a first or a closed date has no forecast
        np.testing.assert_allclose(
            found[name], expected, 1e-7, 1e-9, equal_nan=may_lack, err_msg=name
        )


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(SAVED_MODELS.glob("format1/*.pickle")), ids=str)
def test_a_refit_of_an_old_model_takes_the_parts_of_today(path):
    case, model = cases()[path.stem], pickle.loads(path.read_bytes())
    fresh, revised = reloaded(case.model), model.predict_residuals().tail(2)
    assert "Ljung-Box" in str(model.summary())
    found, expected = (case.results(each.update(revised)) for each in (model, fresh))
    assert_close(found["intervals"], expected["intervals"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constant", "value", "name"),
    [
        ("_averager.members.smoother_rows._PILOT_PENALTY", 0.08, "walk"),
        ("_averager.members.lags.season._PASSES", 3, "outliers"),
        ("_ar.lag_family.TEMPERATURE", 4.1, "jump"),
        ("_algebra.smoothing._KNOWN_SHARE", 0.5, "gaps"),
    ],
)
def test_committed_averagers_show_a_changed_constant(
    monkeypatch, constant, value, name
):
    monkeypatch.setattr(f"skur.{constant}", value)
    (path,) = SAVED_MODELS.glob(f"format2/averagers/{name}.*")
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        test_committed_averagers_repeat_every_answer(path)


def test_a_saved_averager_names_the_version_of_each_part():
    related = panel({key: series(seed=key) for key in range(3)})
    model = MultistepAverager().pretrain(related, fh=1).fit(series())
    assert all(kind.version.encode() in pickle.dumps(model) for kind in Parts().kinds)
    assert all(key[0].split()[-1].isdigit() for key in model.pretrained_)


def test_sums_pretrained_in_format_2_serve_a_refit():
    (path,) = SAVED_MODELS.glob("format2/averagers/pretrained-short.*")
    scenario = scenarios()[path.stem]
    found = opened(path).fit(scenario.y).predict(3)
    fresh = MultistepAverager().pretrain(scenario.pretraining, fh=3).fit(scenario.y)
    assert_close(found, fresh.predict(3), rtol=0.02)
    assert not np.allclose(found, fresh.reset().fit(scenario.y).predict(3), rtol=0.05)


class OnlyPlainData(pickle.Unpickler):
    def find_class(self, module, name):
        is_public = name in (
            "PlugInAR",
            "DirectAR",
            "MultistepSelector",
            "MultistepSelectorCV",
            "MultistepAverager",
        )
        assert is_public or module.split(".")[0] in ("numpy", "datetime"), (
            module,
            name,
        )
        return super().find_class(module, name)


@pytest.mark.slow
def test_every_case_is_saved_as_plain_data():
    for name, case in cases().items():
        if not name.endswith("pipeline"):
            model = OnlyPlainData(io.BytesIO(pickle.dumps(case.model))).load()
            assert case.results(model) == case.results(case.model)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-03-01", periods=40, tz="Europe/Paris", name="day"),
        pd.date_range("2021-03-01", periods=40, freq="h", tz="dateutil/Etc/GMT-9"),
        pd.date_range("2021-03-01", periods=40, freq="W", tz="+05:30", unit="s"),
        pd.date_range("2021-03-01", periods=40, freq="bh", tz="UTC"),
        pd.bdate_range("2020-10-01", periods=40, freq="C", holidays=["2020-11-27"]),
        pd.date_range("2020", periods=40, freq=pd.DateOffset(months=1, days=1)),
        pd.period_range("2000", periods=40, freq="Q-NOV"),
        pd.timedelta_range(0, periods=40, freq="h"),
        pd.RangeIndex(0, 120, 3),
    ],
    ids=range(9),
)
def test_every_kind_of_index_is_saved_as_plain_data(index):
    model = PlugInAR(2).fit(series(index=index))
    loaded = OnlyPlainData(io.BytesIO(pickle.dumps(model))).load()
    pd.testing.assert_series_equal(loaded.predict(5), model.predict(5))
    assert loaded.cutoff.equals(model.cutoff)


@pytest.mark.parametrize(
    "keys",
    [
        pd.Categorical(["b", "a"], ["b", "c", "a"], ordered=True),
        pd.array([2**60 + 1, 5], "Int64"),
        pd.to_datetime(["2020-01-01", "2021-01-01"]),
        pd.array(["a", "b"], "string[pyarrow]"),
        pd.array(["a", "b"], "string[python]"),
        pd.array(["a", "b"], "utf8[pyarrow]"),
    ],
    ids=range(6),
)
def test_every_kind_of_key_is_saved_as_plain_data(keys):
    index = pd.MultiIndex.from_product([keys, months(30)])
    model = PlugInAR(1).fit(series(index=index).to_frame(), fh=months(2, "2002-08"))
    loaded = OnlyPlainData(io.BytesIO(pickle.dumps(model))).load()
    pd.testing.assert_frame_equal(loaded.predict(), model.predict())


def test_settings_and_an_unfitted_state_survive():
    model = DirectAR(3).set_config(warnings="off").set_tags(authors="us")
    for each in (reloaded(model), reloaded(model.fit(series()))):
        assert each.get_config()["warnings"] == "off"
        assert each.get_params() == model.get_params()
    assert reloaded(DirectAR().set_tags(authors="us")).get_tag("authors") == "us"
    assert not reloaded(DirectAR()).is_fitted


def test_a_callable_penalty_is_saved_as_the_parameter_alone():
    model = MultistepSelector(penalty=np.reciprocal).fit(series(), fh=3)
    assert_same(reloaded(model).get_criteria(), model.get_criteria())


def test_what_was_solved_is_not_saved():
    model = MultistepAverager().fit(panel({"a": series(), "b": series(seed=1)}))
    before = len(pickle.dumps(model))
    model.get_weights(30)
    assert len(pickle.dumps(model)) == before


def test_a_newer_format_is_refused():
    state = PlugInAR().fit(series()).__getstate__() | {"format": FORMAT + 1}
    with pytest.raises(ValueError, match="Upgrade skur"):
        PlugInAR().__setstate__(state)
