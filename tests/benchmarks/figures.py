"""Refresh what the samples print, the guide's pictures and the notebooks.

It writes over any output that has changed, so read the diff.

python -m tests.benchmarks.figures
"""

import doctest
import importlib
import io
import os
import re
import runpy
import textwrap
import time
from contextlib import redirect_stdout
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from sktime.datasets import load_airline, load_lynx

from skur import MultistepAverager, MultistepSelector, MultistepSelectorCV
from skur.plotting import plot_criteria, plot_effects, plot_forecast, plot_penalty_path

ROOT = Path(__file__).parents[2]
IMAGES = ROOT / "docs/images"


def show_example():
    """Put what the example prints into the README's first block of text."""
    with redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(ROOT / "docs/example.py"))
    readme = ROOT / "README.md"
    block = f"```text\n{printed.getvalue()}```"
    text = readme.read_text(encoding="utf-8")
    text = re.sub("```text\n.*?```", block, text, count=1, flags=re.S)
    readme.write_text(text, encoding="utf-8")


class Rewriter(doctest.DocTestRunner):
    """Runs samples, and notes each output that has changed."""

    def __init__(self):
        super().__init__(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
        self.changes = []

    def report_failure(self, out, test, example, got):
        start = test.lineno + example.lineno + example.source.count("\n")
        got = re.sub(r"(?m)^\n", "<BLANKLINE>\n", re.sub(r"(?m) +$", "", got))
        text = textwrap.indent(got, " " * example.indent)
        self.changes.append((start, start + example.want.count("\n"), text))


def show_samples(path):
    """Put what a page's or a module's samples print below them. Return their names."""
    text, rewriter = path.read_text(encoding="utf-8"), Rewriter()
    if ">>>" not in text:
        return {}
    if path.suffix == ".md":
        tests = [doctest.DocTestParser().get_doctest(text, {}, path.name, None, 0)]
    else:
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        module = importlib.import_module(name.removesuffix(".__init__"))
        tests = doctest.DocTestFinder().find(module)
    for test in tests:
        rewriter.run(test, clear_globs=False)
    lines = text.splitlines(keepends=True)
    for start, stop, output in sorted(rewriter.changes, reverse=True):
        lines[start:stop] = [output]
    path.write_text("".join(lines), encoding="utf-8")
    return tests[0].globs


def draw(cafe):
    plot_effects(cafe)[0].figure.savefig(IMAGES / "effects.png", dpi=100)
    ax = plot_forecast(MultistepAverager().fit(load_airline()), fh=24)
    ax.figure.savefig(IMAGES / "forecast.png", dpi=110)
    ax = plot_criteria(MultistepSelector().fit(load_lynx()), step=5)
    ax.figure.savefig(IMAGES / "criteria.png", dpi=110)
    ax = plot_penalty_path(MultistepSelectorCV().fit(load_lynx(), fh=8))
    ax.figure.savefig(IMAGES / "penalty.png", dpi=110)


def rerun(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False).execute()
    notebook.metadata.language_info = {"name": "python"}  # no version
    nbformat.write(notebook, path)


if __name__ == "__main__":
    show_example()
    patterns = "README.md", "docs/*.md", "skur/**/*.py"
    names = {path: show_samples(path) for p in patterns for path in ROOT.glob(p)}
    draw(names[ROOT / "docs/guide.md"]["cafe"])
    os.environ.pop("MPLBACKEND", None)  # only the kernel's own backend saves pictures
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        start = time.perf_counter()
        rerun(path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s")
