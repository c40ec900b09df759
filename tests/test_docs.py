"""The README's script and the notebooks. Samples in *.md run as doctests."""

import importlib.util
import inspect
import re
import runpy
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

import skur

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.slow
def test_the_example_steps_to_saturday_and_beats_last_week(capsys):
    example = runpy.run_path(str(ROOT / "docs/example.py"))
    assert "bread 2025-06-28" in capsys.readouterr().out
    errors = example["scores"]["mae"]
    assert errors["skur"] < errors["last week"]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_samples_are_doctests_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert set(re.findall(r"^```(\w+)", text, re.M)) <= {"pycon", "text", "sh"}
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()
    for module in re.findall(r"python -m (tests[\w.]+)", text):
        assert importlib.util.find_spec(module)


@pytest.mark.parametrize(
    "module",
    [skur, skur.theory, skur.simulation, skur.plotting],
    ids=lambda m: m.__name__,
)
def test_public_names_have_examples(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isclass(value) or inspect.isfunction(value):
            assert ">>>" in value.__doc__, name


def test_the_api_page_has_every_public_name_and_method():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^::: skur\.(\w+)", text, re.M)) == set(skur.__all__)
    methods = {
        name
        for cls in (skur.MultistepAverager, skur.MultistepSelector)
        for name, method in inspect.getmembers(cls, inspect.isfunction)
        if method.__module__.startswith("skur") and ">>>" in (method.__doc__ or "")
    }
    assert methods <= set(re.findall(r"(?:- |\[)(\w+)", text))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_saved_with_its_pictures_and_no_warnings(path):
    assert f"(notebooks/{path.name})" in PAGES[0].read_text(encoding="utf-8")
    for cell in nbformat.read(path, as_version=4).cells:
        outputs = cell.get("outputs", [])
        assert all(out.get("name") != "stderr" for out in outputs)
        if re.search(r"plot\w*\(", cell.source):
            assert any("image/png" in out.get("data", {}) for out in outputs)


@pytest.fixture(scope="module")
def kernel():
    """One for all notebooks, since importing sktime takes seconds."""
    manager = AsyncKernelManager()
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_current_results(path, kernel):
    def results(notebook):
        outputs = [out for cell in notebook.cells for out in cell.get("outputs", [])]
        shown = [out for out in outputs if out.output_type == "execute_result"]
        return [re.findall(r"\d[\d.]*", out.data["text/plain"]) for out in shown]

    notebook = nbformat.read(path, as_version=4)
    committed = results(notebook)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
    client = NotebookClient(notebook, kernel, timeout=300)
    client.execute()
    client.kc.stop_channels()
    assert results(notebook) == committed != []
