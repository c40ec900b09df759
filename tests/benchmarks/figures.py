"""Refresh what the samples print, the tutorials' pictures and the notebooks.

It writes over any output that has changed, so read the diff.

python -m tests.benchmarks.figures
"""

import doctest
import importlib
import os
import re
import textwrap
import time
from pathlib import Path

import nbformat
import numpy as np
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
IMAGES = ROOT / "docs/images"
# For each page, its pictures, by the variable in which a sample keeps the Axes.
PICTURES = {
    "series.md": {"criteria": "criteria", "fan": "forecast", "path": "penalty"},
    "table.md": {
        "history": "history",
        "week": "week",
        "effects": "effects",
        "misses": "backtest",
    },
}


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

    def report_unexpected_exception(self, out, test, example, exc_info):
        raise doctest.UnexpectedException(test, example, exc_info) from exc_info[1]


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


def save_pictures(page, variables):
    """Save what a page's samples drew."""
    for variable, name in PICTURES.get(page.name, {}).items():
        figure = np.ravel(variables[variable])[0].figure
        figure.savefig(IMAGES / f"{name}.png", dpi=100)


def rerun(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False).execute()
    notebook.metadata.language_info = {"name": "python"}  # no version
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for pattern in "README.md", "docs/*.md", "skur/**/*.py":
        for path in sorted(ROOT.glob(pattern)):
            save_pictures(path, show_samples(path))
    os.environ.pop("MPLBACKEND", None)  # only the kernel's own backend saves pictures
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        start = time.perf_counter()
        rerun(path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s")
