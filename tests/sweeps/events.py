"""Events in a steady series, at every age, length and size.

An event multiplies each date of the history by a factor. Its forecast is *absurd* if
anyone who saw the plot would reject it, so the limits are wide.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

MARGIN = 0.25  # by which a forecast may lie beyond the levels that it could keep


@dataclass(frozen=True)
class Event:
    name: str
    factors: np.ndarray  # of the last dates; the dates before them are usual
    possible: tuple  # the levels that a forecast could keep, or lie between
    in_interval: tuple = ()  # the levels that step 1's 95% interval must reach
    n_dates: int | None = None  # of the history, if it is shorter than the calendar's


def spans(longest):
    """Every number of dates up to 8, and then numbers that grow by about half."""
    all_spans = [*range(1, 9), *np.unique(np.geomspace(11, 400, 10).astype(int))]
    return [int(span) for span in all_spans if span <= longest]


def jumps(calendar):
    """The level has moved, and may stay or come back."""
    for size, age in product((0.2, 0.5, 2, 5), spans(calendar.n_dates / 4)):
        in_interval = (1, size) if age == 1 else (size,)
        yield Event(f"x{size} since {age}", np.full(age, size), (1, size), in_interval)


def episodes(calendar):
    """A stock-out, a slump or a boom is over, though a long one may yet resume."""
    lengths, ages = spans(0.3 * calendar.n_dates), spans(0.2 * calendar.n_dates)
    for size, length, age in product((0, 0.4, 4), lengths[::2], ages[1::3]):
        factors = np.r_[np.full(length, size), np.ones(age)]
        possible = (1,) if 4 * age >= length else (1, size)
        yield Event(f"x{size} for {length}, over since {age}", factors, possible, (1,))


def ramps(calendar):
    """The level moved over several dates, and has stood still since."""
    for size, length, age in product((0.4, 2.5), (2, 4, 8), (3, 6, 12, 30)):
        if length + age <= calendar.n_dates / 4:
            rise = np.linspace(1, size, length + 1)[1:]
            name = f"to x{size} in {length}, there since {age}"
            yield Event(name, np.r_[rise, np.full(age, size)], (1, size), (size,))


def fading_spikes(calendar):
    """A spike or a dip loses half of its size in a few dates, and will not return."""
    ages = spans(calendar.n_dates / 4)[1::2]
    for size, half_life, age in product((0.3, 3, 8), (1, 3, 8), ages):
        factors = 1 + (size - 1) * 0.5 ** (np.arange(age) / half_life)
        name = f"x{size} with a half-life of {half_life}, since {age}"
        yield Event(name, factors, (1, factors[-1]))


def two_jumps(calendar):
    """The level moved twice: further, part of the way back, or to the other side."""
    pairs = (2, 4), (0.5, 0.2), (5, 2), (3, 0.4), (0.3, 2)
    for (first, second), length, age in product(pairs, (1, 7, 20), (2, 5, 14)):
        if length + age <= calendar.n_dates / 4:
            factors = np.r_[np.full(length, first), np.full(age, second)]
            name = f"x{first} for {length}, x{second} since {age}"
            yield Event(name, factors, (1, first, second), (second,))


def typing_errors(calendar):
    """One value has two digits too many."""
    for age in spans(calendar.n_dates / 2):
        possible = (1, 3) if age == 1 else (1,)
        yield Event(f"x100, {age} ago", np.r_[100, np.ones(age - 1)], possible, (1,))


def beginnings(calendar):
    """The history is too short to show its season, and has no trend."""
    if not calendar.season.all():  # a closed day is a zero like any other at first
        return
    swing = calendar.season.max() / calendar.season.min()
    for n_dates, draw in product(spans(max(2 * len(calendar.season), 12))[2:], "ab"):
        possible = 0.8 / swing, 1.2 * swing
        yield Event(f"{n_dates} values, {draw}", np.ones(0), possible, n_dates=n_dates)


KINDS = {
    kind.__name__.replace("_", " "): kind
    for kind in (
        jumps,
        episodes,
        ramps,
        fading_spikes,
        two_jumps,
        typing_errors,
        beginnings,
    )
}
