"""Date ticks whose labels fit. This module needs matplotlib, so import it late."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.textpath import text_to_path

from skur._core.algebra.arrays import Floats

_MOST_TICKS = 10
_GAP = 0.8  # between two labels, in font sizes
_POINTS_PER_INCH = 72


def label_dates(axis: Axis, zone: tzinfo | None) -> None:
    """Give an axis short labels, on the wall clock of `zone`."""
    locator = _FittingLocator(tz=zone)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))


class _FittingLocator(dates.AutoDateLocator):
    """The finest round dates whose labels do not touch, chosen anew at each draw.

    matplotlib's own choice ignores the width of the axes.
    """

    axis: Any

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())
        ticks = np.empty(0)
        for days, locator in _spacings(self.tz):
            if high - low > days * _MOST_TICKS:
                continue
            rounder = np.unique(locator.tick_values(*self.viewlim_to_dt()))
            rounder = rounder[(low <= rounder) & (rounder <= high)]
            if len(rounder) < 2:
                break
            ticks = rounder
            if self._fit(ticks):
                return ticks
        if not len(ticks):
            ticks = np.asarray(super().__call__())
        # No round spacing both fits and shows the scale, so leave ticks out.
        thinned = (ticks[::stride] for stride in range(1, len(ticks)))
        return next(filter(self._fit, thinned), ticks[:1])

    def _fit(self, ticks: Floats) -> bool:
        font = self.axis.majorTicks[0].label1.get_fontproperties()
        labels = dates.ConciseDateFormatter(self, tz=self.tz).format_ticks(list(ticks))
        measure = text_to_path.get_text_width_height_descent
        widths = np.array([measure(label, font, False)[0] for label in labels])
        needed = (widths[:-1] + widths[1:]) / 2 + _GAP * font.get_size_in_points()
        axes = self.axis.axes
        length = axes.bbox.width / axes.figure.dpi * _POINTS_PER_INCH
        room = np.diff(ticks) / np.ptp(self.axis.get_view_interval()) * length
        return bool((room >= needed).all())


def _spacings(zone: tzinfo | None) -> Iterator[tuple[float, dates.DateLocator]]:
    """Yield round spacings, finest first: the length in days, and its locator."""
    for n in (1, 5, 15, 30):
        yield n / 86_400, dates.SecondLocator(range(0, 60, n), tz=zone)
    for n in (1, 5, 15, 30):
        yield n / 1_440, dates.MinuteLocator(range(0, 60, n), tz=zone)
    for n in (1, 3, 6, 12):
        yield n / 24, dates.HourLocator(range(0, 24, n), tz=zone)
    # A month's last tick keeps clear of the next month's first.
    for n, last in ((1, 31), (3, 28), (7, 22), (14, 15)):
        yield n, dates.DayLocator(range(1, last + 1, n), tz=zone)
    for n in (1, 3, 6):
        yield n * 30, dates.MonthLocator(range(1, 13, n), tz=zone)
    for n in (1, 2, 5, 10, 20, 50, 100, 200, 500):
        yield n * 365, dates.YearLocator(n, tz=zone)
