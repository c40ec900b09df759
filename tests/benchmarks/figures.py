"""Draw the pictures in docs/images.

python -m tests.benchmarks.figures
"""

from pathlib import Path

from sktime.datasets import load_airline, load_lynx

from skur import MultistepAverager, MultistepSelector
from skur.plotting import plot_criteria, plot_forecast

IMAGES = Path(__file__).parents[2] / "docs/images"

if __name__ == "__main__":
    ax = plot_forecast(MultistepAverager().fit(load_airline()), fh=24)
    ax.figure.savefig(IMAGES / "forecast.png", dpi=110)
    ax = plot_criteria(MultistepSelector().fit(load_lynx()), step=5)
    ax.figure.savefig(IMAGES / "criteria.png", dpi=110)
