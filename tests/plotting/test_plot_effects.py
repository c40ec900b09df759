"""The plots of what an averager found: its effects and its unusual values."""

import functools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sktime.base import load

from skur import MultistepAverager, PlugInAR
from skur.plotting import plot_effects, plot_forecast
from skur.plotting._axes import plottable_times
from tests.helpers import SAVED_MODELS, assert_close, months, panel, regressors, series

DAYS = pd.date_range("2023-01-01", periods=300)
EVENTS = dict.fromkeys(DAYS[20::40], "fair") | dict.fromkeys(DAYS[45::40], "stocktake")


@functools.cache
def kiosk():
    """A promotion adds 60, a fair 30, a unit of price -20, and luck nothing."""
    rng, n = np.random.default_rng(3), len(DAYS)
    columns = {
        "promo": rng.random(n) < 0.2,
        "price": rng.uniform(2, 4, n),
        "luck": rng.random(n) < 0.5,
    }
    X, events = pd.DataFrame(columns, DAYS), pd.Series(EVENTS).reindex(DAYS)
    y = 260 + 60 * X["promo"] - 20 * X["price"] + 30 * (events == "fair")
    y = (y + rng.normal(0, 8, n)).where(events != "stocktake", 0).rename("sales")
    return MultistepAverager(holidays=EVENTS).fit(y, X), y, X


def by_title(axes):
    return {ax.get_title(): ax for ax in axes}


@pytest.mark.slow
def test_curves_and_bars_show_the_effects_of_the_summary():
    averager, _, X = kiosk()
    axes = by_title(plot_effects(averager))
    assert list(axes) == [*X, "holidays"]
    assert np.polyfit(*axes["price"].lines[0].get_data(), 1)[0] == pytest.approx(
        -20, 0.15
    )
    names = [label.get_text() for label in axes["holidays"].get_yticklabels()]
    widths = [bar.get_width() for bar in axes["holidays"].patches]
    assert names == ["stocktake", "fair"]
    assert_close(widths, averager.summary().effects["effect"]["holidays"][names])
    assert axes["holidays"].texts[0].get_text() == "closes"
    assert axes["promo"].get_xlabel() == "effect on sales"
    given = pyplot.subplots()[1]
    assert plot_effects(averager, "promo", ax=given) == [given]


@pytest.mark.slow
def test_all_plots_share_one_scale_that_holds_their_labels():
    axes = by_title(plot_effects(kiosk()[0]))
    bottom, top = axes.pop("price").get_ylim()
    ((left, right),) = {ax.get_xlim() for ax in axes.values()}
    assert left == bottom < -150
    assert 60 < top < right
    axes["promo"].figure.draw_without_rendering()
    for ax in axes.values():
        assert all(text.get_window_extent().x1 < ax.bbox.x1 for text in ax.texts)


@pytest.mark.slow
def test_intervals_tell_an_effect_from_noise():
    averager, _, X = kiosk()
    axes = by_title(plot_effects(averager))
    promo, luck = (
        axes[name].collections[0].get_segments()[0][:, 0] for name in ("promo", "luck")
    )
    assert promo[0] < 60 < promo[1]
    assert luck[0] <= 0 <= luck[1]
    # The standard error of a difference of two means, with noise of 8.
    standard_error = 8 * np.sqrt(1 / X["promo"].sum() + 1 / (~X["promo"]).sum())
    assert np.ptp(promo) == pytest.approx(2 * 1.96 * standard_error, rel=0.5)
    shades = [sum(axes[name].patches[0].get_facecolor()) for name in ("promo", "luck")]
    assert shades[0] < shades[1]
    band = axes["price"].collections[0].get_paths()[0].get_extents()
    assert band.y1 > axes["price"].lines[0].get_ydata().max()


def test_a_number_that_closes_at_zero_has_its_own_mark():
    X = pd.DataFrame({"hours": np.random.default_rng(0).choice([0, 6, 8, 10], 100)})
    averager = MultistepAverager().fit(X["hours"] * (10 + 0.01 * series(100)), X)
    curve, closure, _ = plot_effects(averager)[0].lines
    assert (curve.get_xdata().min(), closure.get_xdata()[0]) == (6, 0)


def test_a_series_of_a_panel_is_plotted_as_if_alone():
    _, y, X = kiosk()
    y, X = y[y > 0].asfreq("D")[-120:], X[["promo"]]
    fitted = MultistepAverager().fit(
        panel({"a": y, "b": 3 * y}), panel({"a": X, "b": X})
    )
    (ax,) = plot_effects(fitted, series="b")
    (alone,) = plot_effects(MultistepAverager().fit(3 * y, X))
    assert ax.patches[0].get_width() == pytest.approx(alone.patches[0].get_width())
    assert ax.figure.get_suptitle() == "shop: b"
    with pytest.raises(ValueError, match="series must be one of"):
        plot_effects(fitted)


@pytest.mark.slow
def test_the_plot_says_what_it_needs():
    with pytest.raises(TypeError, match="needs a MultistepAverager, not PlugInAR"):
        plot_effects(PlugInAR(1).fit(series(), regressors(range(80))))
    with pytest.raises(ValueError, match="Give X to fit, or set holidays"):
        plot_effects(MultistepAverager().fit(series()))
    with pytest.raises(ValueError, match="no holiday falls among its values"):
        plot_effects(MultistepAverager(holidays=EVENTS).fit(series(index=DAYS[:15])))
    with pytest.raises(ValueError, match=r"drivers must be among .*'promo'"):
        plot_effects(kiosk()[0], "prize")
    with pytest.raises(ValueError, match="ax holds 1 axes, but there are 4 drivers"):
        plot_effects(kiosk()[0], ax=pyplot.subplots()[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(150), months(150), pd.bdate_range("2020", periods=150, tz="CET")],
    ids=["numbers", "months", "weekdays"],
)
def test_an_outlier_is_ringed_in_its_own_series(index):
    calm = pd.Series(np.random.default_rng(0).normal(50, 1, 150), index, name="sales")
    spiked = calm.mask(index == index[-20], 90)
    fitted = MultistepAverager().fit(panel({"calm": calm, "spiked": spiked}))
    observed, ring, _ = plot_forecast(fitted, 3, series="spiked").lines
    assert_close(ring.get_xydata(), observed.get_xydata()[[-20]])
    assert len(plot_forecast(fitted, 3, series="spiked", history=10).lines) == 2
    assert len(plot_forecast(fitted, 3, series="calm").lines) == 2


def test_the_level_shift_of_an_old_averager_is_marked_at_its_first_date():
    averager = load(SAVED_MODELS / "format3/averagers/jump.zip")
    (date,) = averager.summary().anomalies.query("kind == 'level shift'").index
    lines = {line.get_label(): line for line in plot_forecast(averager, 3).lines}
    assert lines["level shift"].get_xdata()[0] == plottable_times(pd.Index([date]))[0]


@pytest.mark.parametrize(
    "name",
    ["format1/oldest/MultistepAverager-regressors", "format2/averagers/hourly-X"],
)
def test_old_averagers_have_a_forecast_but_no_effects_to_plot(name):
    averager = load(SAVED_MODELS / f"{name}.zip")
    assert plot_forecast(averager, [-1, 0]).lines
    with pytest.raises(ValueError, match="fit again"):
        plot_effects(averager)
