"""A layer imports only those below it, and only the libraries that it is allowed."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "skur"
ARRAYS = {"numpy", "scipy"}
LAYERS = [
    ({"_checks", "_extras", "_warnings", "_algebra"}, ARRAYS),
    ({"_series"}, ARRAYS | {"pandas"}),
    ({"_fitted"}, ARRAYS | {"pandas"}),
    ({"_ar"}, ARRAYS | {"pandas"}),
    ({"_averager"}, ARRAYS | {"pandas"}),
    ({"theory", "simulation"}, ARRAYS),
    ({"_legacy"}, ARRAYS | {"pandas"}),
    ({"_persistence"}, ARRAYS | {"pandas"}),
    ({"forecasters"}, ARRAYS | {"pandas", "sktime"}),
    ({"_regressor", "_tables"}, ARRAYS | {"pandas", "sktime", "sklearn", "joblib"}),
    ({"plotting"}, ARRAYS | {"pandas", "sktime", "matplotlib"}),
]
FLOORS = {  # of a layer, from the lowest up
    "_averager": "inputs members combine adjust intervals model method strategy "
    "reports",
    "_series": "batch time rows frequency panel horizon",
    "_tables": "parsing chunks runners arguments jobs totals engines driver "
    "scoring api",
}
HEIGHT = {name: height for height, (names, _) in enumerate(LAYERS) for name in names}
MODULES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted(MODULES), ids=lambda p: str(p.relative_to(PACKAGE))
)
def test_imports_point_downwards(path):
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for library, *rest in imports(path):
        if library == "skur":
            assert rest[0] == own or HEIGHT[rest[0]] < HEIGHT[own]
        else:
            assert library in LAYERS[HEIGHT[own]][1] | sys.stdlib_module_names


@pytest.mark.parametrize("layer", FLOORS)
def test_imports_within_a_layer_only_go_down_its_floors(layer):
    floors, depth = FLOORS[layer].split(), layer.split("/")
    for path in (PACKAGE / layer).rglob("*.py"):
        own = path.relative_to(PACKAGE / layer).parts[0].removesuffix(".py")
        for library, *rest in imports(path):
            if library == "skur" and rest[: len(depth)] == depth:
                assert floors.index(rest[len(depth)]) <= floors.index(own), path


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in MODULES
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_only_loading_imports_the_old_formats():
    users = {
        p.relative_to(PACKAGE).parts[0] for p in MODULES if "_legacy" in p.read_text()
    }
    assert users == {"_legacy", "_persistence"}


@pytest.mark.slow
def test_a_new_model_needs_no_extra_and_no_code_of_old_formats():
    program = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "tqdm", "statsmodels", "distributed"]))
import pandas, pathlib, pickle, skur
model = skur.MultistepAverager().fit(pandas.Series([3.0]))
print(pickle.loads(pickle.dumps(model)).predict(1).item())
print("skur._legacy" in sys.modules)
old = min(pathlib.Path("tests/saved_models/format2/averagers").glob("*.pickle"))
pickle.loads(old.read_bytes())
print("skur._legacy" in sys.modules)
"""
    output = subprocess.check_output(
        [sys.executable, "-c", program], cwd=PACKAGE.parent, text=True
    )
    assert output.split() == ["3.0", "False", "True"]
