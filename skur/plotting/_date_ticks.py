"""Date ticks whose labels do not overlap.

This module imports matplotlib, which is optional, so import it only when drawing.
"""

from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.textpath import text_to_path

from skur._algebra.arrays import Floats

_MOST_TICKS = 10  # more would clutter even a wide plot; chosen by eye
_SPACE_BETWEEN_LABELS = 0.8  # as a multiple of the font size; chosen by eye
_POINTS_PER_INCH = 72


def set_date_ticks(axis: Axis, zone: tzinfo | None) -> None:
    """Give an axis short date labels, in the local time of `zone`."""
    locator = _NonOverlappingDateLocator(tz=zone)
    axis.set_major_locator(locator)
    axis.set_major_formatter(_formatter(locator, zone))


def _formatter(locator: dates.DateLocator, zone: tzinfo | None) -> Any:
    """Return matplotlib's concise formatter, but with the month beside each day."""
    formatter: Any = dates.ConciseDateFormatter(locator, tz=zone)
    days = 2  # each list has a format for ticks of years, months, days, hours, ...
    formatter.formats[days] = formatter.zero_formats[days] = "%d %b"
    formatter.offset_formats[days] = "%Y"
    return formatter


class _NonOverlappingDateLocator(dates.AutoDateLocator):
    """Places ticks on the finest round dates whose labels do not touch.

    matplotlib's own choice ignores the width of the axes. This one is made again at
    each draw, so it still holds after the figure is resized.
    """

    axis: Any

    def __call__(self) -> Any:
        """Return the positions of the ticks."""
        ticks = np.empty(0)
        for ticks in self._round_ticks():
            if self._labels_fit(ticks):
                return ticks
        # No round spacing fits, so keep every second tick, or every third, and so on.
        if not len(ticks):
            ticks = np.asarray(super().__call__())
        for stride in range(1, len(ticks)):
            if self._labels_fit(ticks[::stride]):
                return ticks[::stride]
        return ticks[:1]

    def _round_ticks(self) -> Iterator[Floats]:
        """Yield the visible ticks of each suitable round spacing, finest first."""
        start, end = sorted(self.axis.get_view_interval())
        for spacing_in_days, locator in _round_spacings(self.tz):
            if end - start > spacing_in_days * _MOST_TICKS:
                continue
            ticks = np.unique(locator.tick_values(*self.viewlim_to_dt()))
            visible = ticks[(start <= ticks) & (ticks <= end)]
            if len(visible) < 2:  # a reader needs two ticks to see the scale
                return
            yield visible

    def _labels_fit(self, ticks: Floats) -> bool:
        """Tell whether the labels of these ticks would all keep clear of each other."""
        font = self.axis.majorTicks[0].label1.get_fontproperties()
        labels = _formatter(self, self.tz).format_ticks(list(ticks))
        measure = text_to_path.get_text_width_height_descent
        widths = np.array([measure(label, font, False)[0] for label in labels])
        space = _SPACE_BETWEEN_LABELS * font.get_size_in_points()
        needed_distances = (widths[:-1] + widths[1:]) / 2 + space

        axes = self.axis.axes
        axis_length = axes.bbox.width / axes.figure.dpi * _POINTS_PER_INCH
        points_per_day = axis_length / np.ptp(self.axis.get_view_interval())
        distances = np.diff(ticks) * points_per_day
        return bool((distances >= needed_distances).all())


def _round_spacings(zone: tzinfo | None) -> Iterator[tuple[float, dates.DateLocator]]:
    """Yield the length in days and the locator of each round spacing, finest first."""
    for seconds in (1, 5, 15, 30):
        yield seconds / 86_400, dates.SecondLocator(range(0, 60, seconds), tz=zone)
    for minutes in (1, 5, 15, 30):
        yield minutes / 1_440, dates.MinuteLocator(range(0, 60, minutes), tz=zone)
    for hours in (1, 3, 6, 12):
        yield hours / 24, dates.HourLocator(range(0, 24, hours), tz=zone)
    # The last tick of a month comes early enough to keep clear of the next month's.
    for days, last_day in ((1, 31), (3, 28), (7, 22), (14, 15)):
        yield days, dates.DayLocator(range(1, last_day + 1, days), tz=zone)
    for months in (1, 3, 6):
        yield months * 30, dates.MonthLocator(range(1, 13, months), tz=zone)
    for years in (1, 2, 5, 10, 20, 50, 100, 200, 500):
        yield years * 365, dates.YearLocator(years, tz=zone)
