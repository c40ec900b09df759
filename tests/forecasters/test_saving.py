import json
import pickle
import pickletools

import pytest
from sktime.base import load

from skur import PlugInAR
from skur.forecasters._saving import FORMAT
from tests.helpers import assert_close, series
from tests.saved_models.make import FOLDER, fitted_models, results

CLASSES = ["PlugInAR", "DirectAR", "MultistepSelector", "MultistepAverager"]


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_committed_models_open_whole(version, name):
    path = FOLDER / f"format{version}" / name
    model = pickle.loads(path.with_suffix(".pickle").read_bytes())
    found, expected = results(model), json.loads(path.with_suffix(".json").read_text())
    assert found["dates"] == expected["dates"]
    assert_close(found["forecasts"], expected["forecasts"])
    assert_close(found["intervals"], expected["intervals"])

    fresh = fitted_models()[CLASSES.index(name)]
    assert model.get_params() == fresh.get_params()
    assert str(model.summary()) == str(fresh.summary())
    revised = fresh.predict_residuals().tail(2)
    for each in (model, fresh):
        each.update(revised)
    assert_close(results(model)["forecasts"], results(fresh)["forecasts"])


def test_sktime_save_and_load(tmp_path):
    for number, model in enumerate(fitted_models()):
        model.save(tmp_path / str(number)).close()
        assert results(load(tmp_path / f"{number}.zip")) == results(model)


def test_a_pickle_names_nothing_private():
    for model in fitted_models():
        words = {str(word) for _, word, _ in pickletools.genops(pickle.dumps(model))}
        assert {word for word in words if word.startswith("skur.")} == {
            type(model).__module__
        }


def test_a_newer_format_is_refused():
    model = PlugInAR().fit(series())
    model._saved["format"] = FORMAT + 1
    with pytest.raises(ValueError, match="Upgrade skur"):
        pickle.loads(pickle.dumps(model))
