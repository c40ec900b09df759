"""The parts that a series' seasonal periods play."""

from skur._core.algebra.arrays import Ints

# A year has too few cycles for a level or a slot of its own, so it is treated apart.
YEARS = (52, 53, 364, 365, 366)
_WEEKS_IN_YEAR = 52


def base_cycle(periods: tuple[int, ...]) -> int:
    """Return the period over which a mean is the level."""
    return periods[0] if periods and periods[0] not in YEARS else 1


def base_slots(phases: Ints, cycle: int) -> Ints:
    """Return the slots in the base cycle of (B, P, T) phases, where P may be 0."""
    return phases[:, :1].sum(axis=1) % cycle


def repeating_period(periods: tuple[int, ...]) -> int:
    """Return the longest period, or 0. A year is 52 weeks, which keeps the weekday."""
    longest, cycle = max(periods, default=0), base_cycle(periods)
    if longest in YEARS and 1 < cycle <= longest // _WEEKS_IN_YEAR:
        return cycle * _WEEKS_IN_YEAR
    return longest
