"""Refresh the README's printed example, the guide's pictures and the notebooks.

python -m tests.benchmarks.figures
"""

import io
import os
import re
import runpy
import time
from contextlib import redirect_stdout
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from sktime.datasets import load_airline, load_lynx

from skur import MultistepAverager, MultistepSelector, MultistepSelectorCV
from skur.plotting import plot_criteria, plot_forecast, plot_penalty_path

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


def draw():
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
    draw()
    os.environ.pop("MPLBACKEND", None)  # only the kernel's own backend saves pictures
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        start = time.perf_counter()
        rerun(path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s")
