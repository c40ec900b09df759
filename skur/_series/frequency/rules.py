"""The calendars that a series may keep, in the order in which they are tried."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandas import offsets

from skur._series.time.axes import (
    WEEKDAYS,
    Count,
    Days,
    MonthDays,
    Months,
    Offset,
    OpenHours,
    TimeAxis,
)
from skur._series.time.clock import DAY_NS, has_weekdays, tick_length

_MONTHLY_OFFSETS = {
    "month end": (offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd),
    "month": (offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin),
    "last weekday": (offsets.BMonthEnd, offsets.BQuarterEnd, offsets.BYearEnd),
    "first weekday": (offsets.BMonthBegin, offsets.BQuarterBegin, offsets.BYearBegin),
}
MONTH_ANCHORS = tuple(_MONTHLY_OFFSETS)
_OFFSETS: dict[type, tuple[TimeAxis, int]] = {
    offsets.Day: (Days(), 1),
    offsets.Week: (Days(), 7),
    offsets.BusinessDay: (WEEKDAYS, 1),
} | {
    offset: (Months(anchor), months)
    for anchor, kinds in _MONTHLY_OFFSETS.items()
    for offset, months in zip(kinds, (1, 3, 12), strict=True)
}
_NINE_TO_FIVE = OpenHours(
    tuple(
        day * DAY_NS + hour * DAY_NS // 24 for day in range(5) for hour in range(9, 17)
    )
)


@dataclass(frozen=True)
class Rule:
    """A calendar to try."""

    axis: TimeAxis
    stride: int | None = None  # None: the smallest distance between a series' dates
    adjacent: float = 0.5  # the share of neighbouring rows that are one stride apart


# Five apart, they would be weeks.
_BUSINESS_DAYS = [Rule(WEEKDAYS, stride) for stride in (1, 2, 3, 4)]


def stated_rule(dates: pd.Index, freq: Any, adjacent: float) -> Rule | None:
    """Translate the frequency that came with the dates."""
    if isinstance(dates, pd.PeriodIndex):
        return Rule(Count(), dates.freq.n, adjacent)
    if dates.dtype.kind not in "Mm":
        return Rule(Count(), freq or 1, adjacent)
    if freq is None:
        return None
    if dates.dtype.kind == "M" and type(freq) in _OFFSETS:
        axis, ticks = _OFFSETS[type(freq)]
        return Rule(axis, ticks * freq.n, adjacent)
    if isinstance(freq, offsets.Tick | offsets.Day):
        return Rule(Count(), freq.nanos // tick_length(dates), adjacent)
    if isinstance(freq, offsets.SemiMonthBegin):
        return Rule(MonthDays((1, freq.day_of_month)), freq.n, adjacent)
    if isinstance(freq, offsets.SemiMonthEnd):
        return Rule(MonthDays((freq.day_of_month, 31)), freq.n, adjacent)
    return Rule(Offset(freq), 1, adjacent)


def rules_before_closed_slots(dates: pd.Index, freq: Any) -> list[Rule]:
    """List the calendars that need no closed slot to explain an absent date."""
    stated = stated_rule(dates, freq, 1.0)
    rules = [stated] if stated else []
    if stated and isinstance(stated.axis, Offset):
        rules.append(Rule(stated.axis, 1))
    if isinstance(dates, pd.DatetimeIndex):
        rules += [Rule(Months(anchor)) for anchor in MONTH_ANCHORS]
        rules += [Rule(Days(), adjacent=1.0), Rule(Count(), adjacent=1.0)]
    return rules


def rules_after_closed_slots(dates: pd.Index) -> list[Rule]:
    """List the calendars for series that show no closed slots of their own."""
    if isinstance(dates, pd.PeriodIndex):
        daily = (
            has_weekdays(dates) and tick_length(dates) == DAY_NS and dates.freq.n == 1
        )
        return [*_BUSINESS_DAYS * daily, Rule(Count(), dates.freq.n, adjacent=0.0)]
    if isinstance(dates, pd.DatetimeIndex):
        office = Rule(_NINE_TO_FIVE, 1, adjacent=1.0)
        return [*_BUSINESS_DAYS, Rule(Days()), office, Rule(Count())]
    return [Rule(Count())]
