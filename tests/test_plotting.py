import sys

import pytest
from matplotlib import pyplot

from skur import MultistepSelector, PlugInAR
from skur.plotting import plot_criteria, plot_forecast, plot_selection
from tests.helpers import assert_close, months, panel, regressors, series


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_criteria_shows_both_methods_and_the_choice():
    selector = MultistepSelector(5).fit(series())
    ax, scores = plot_criteria(selector, 3), selector.get_criteria([3])["score"][3]
    for line, method in zip(ax.lines, ("plugin", "direct"), strict=True):
        assert_close(line.get_ydata(), scores[method])
    assert_close(
        ax.collections[0].get_offsets(), selector.get_selection([3])[["order", "score"]]
    )


def test_selection_shows_every_step(forecaster):
    given = pyplot.subplots()[1]
    assert plot_selection(forecaster.fit(series(), fh=9), ax=given) is given
    assert_close(given.lines[0].get_ydata(), forecaster.get_selection()["order"])
    assert sum(len(points.get_offsets()) for points in given.collections) == 9


def test_forecast_shows_history_and_fan(forecaster):
    y, X = series(index=months(80)), regressors(months(85))
    ax = plot_forecast(
        forecaster.fit(y, X, fh=[1]), 5, X, coverage=[0.8, 0.95], history=20
    )
    assert len(forecaster.fh) == 1
    assert_close(ax.lines[0].get_ydata(), y[-20:])
    assert_close(ax.lines[1].get_ydata(), forecaster.predict(5, X))
    widest = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_close(widest.max(), forecaster.predict_interval(5, X, 0.95).max(axis=None))
    ax.figure.canvas.draw()


@pytest.mark.parametrize("plot", [plot_criteria, plot_selection, plot_forecast])
def test_a_panel_needs_a_series(plot):
    fitted = MultistepSelector().fit(panel({"a": series(), "b": series(seed=1)}), fh=3)
    alone = plot(MultistepSelector().fit(series(seed=1), fh=3))
    assert_close(
        plot(fitted, series="b").lines[0].get_ydata(), alone.lines[0].get_ydata()
    )
    with pytest.raises(ValueError, match="series must be one of 'a', 'b'"):
        plot(fitted)


def test_errors(monkeypatch):
    with pytest.raises(TypeError, match="needs a MultistepSelector"):
        plot_criteria(PlugInAR().fit(series()))
    with pytest.raises(ValueError, match="too long to score"):
        plot_criteria(MultistepSelector().fit(series()), 70)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        plot_selection(PlugInAR().fit(series()), 3)
