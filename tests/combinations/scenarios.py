"""Draw a random mix of the features that ordinary series have.

A `Scenario` only names the features. `data.py` turns it into numbers.
"""

from dataclasses import MISSING, dataclass, fields, replace

import numpy as np


@dataclass(frozen=True)
class Calendar:
    frequencies: tuple[str, ...]  # pandas' names for it, as timestamps
    period: str | None  # and as periods
    cycle: int  # the steps in one seasonal cycle
    longest_history: int
    longest_horizon: int


CALENDARS = {
    "integers": Calendar(("1", "5"), None, 6, 150, 6),
    "years": Calendar(("YS", "YE"), "Y", 1, 70, 5),
    "quarters": Calendar(("QS", "QE"), "Q", 4, 100, 6),
    "months": Calendar(("MS", "ME"), "M", 12, 180, 8),
    "weeks": Calendar(("W-MON", "W-SAT"), "W", 52, 230, 6),
    "days": Calendar(("D",), "D", 7, 800, 9),
    "trading days": Calendar(("D",), None, 7, 800, 7),
    "hours": Calendar(("h",), "h", 24, 24 * 42, 16),
}

# Days and hours come up most, since only they can close or have holidays.
CALENDAR_SHARES = [0.05, 0.05, 0.05, 0.12, 0.08, 0.37, 0.1, 0.18]

ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Australia/Sydney"]

# A shorter history has no room for a closure, a gap or a launch. With one of them, its
# few dates could belong to another calendar.
ROOM_FOR_FLAWS = 16


@dataclass(frozen=True)
class Scenario:
    """The features of one draw. Each default leaves its feature out."""

    seed: int
    calendar: str
    frequency: str
    length: int  # of the history, in steps of the frequency, closed or not
    horizon: int
    n_series: int = 1
    as_periods: bool = False
    zone: str | None = None

    # The true mean and the noise
    counts: bool = False  # Poisson counts, or else amounts with normal noise
    persistent_noise: bool = False
    trend: bool = False
    promotions: bool = False
    prices: bool = False
    text: bool = False
    additive: bool = False  # the effects of these three add, or else they multiply
    holidays: str | None = None  # "country" or "own events"
    closed_on: str | None = None  # such as "Sundays" or "nights"
    closed_as: str = "zeros"  # or "absent", "NaN", or "flag" for zeros with a column
    bounds: bool = False

    # Flaws of the history
    gaps: str | None = None  # "NaN" or "absent"
    missing_prices: bool = False
    launch: str | None = None  # the first series begins with "zeros", or "absent"
    outliers: bool = False

    # Settings of the forecasters and the tables
    pool: bool = False
    totals: bool = False
    exog_lags: int = 0
    order: int | None = None
    seasonal_lag: bool = False  # `PlugInAR` and `DirectAR` take lag 1 and a cycle's
    unit_root: bool = False
    criterion: str = "mic"

    @property
    def cycle(self):
        """The steps of the frequency in one seasonal cycle."""
        return CALENDARS[self.calendar].cycle

    @property
    def has_effects(self):
        return self.promotions or self.prices or self.text

    @property
    def has_closed_zeros(self):
        return bool(self.closed_on) and self.closed_as in ("zeros", "flag")

    @property
    def leaves_closed_dates_empty(self):
        is_closed = self.closed_on or self.calendar == "trading days"
        return bool(is_closed) and not self.has_closed_zeros

    def random(self, purpose):
        """Return a generator for one purpose, which no other feature disturbs."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def simplifications(self):
        """Return, for each feature that is on, the change that turns it off."""
        return [
            {field.name: field.default}
            for field in fields(self)
            if field.default is not MISSING
            and getattr(self, field.name) != field.default
        ]

    def __repr__(self):
        names = ["seed", "calendar", "frequency", "length", "horizon"]
        names += [name for change in self.simplifications() for name in change]
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"Scenario({arguments})"


def draw_scenario(seed):
    """Return the scenario of a seed."""
    rng = np.random.default_rng(seed)

    def chance(probability):
        return bool(rng.random() < probability)

    def one_of(*options):
        return options[rng.integers(len(options))]

    def maybe(probability, *options):
        return one_of(*options) if chance(probability) else None

    name = str(rng.choice(list(CALENDARS), p=CALENDAR_SHARES))
    calendar = CALENDARS[name]
    three_cycles = max(3 * calendar.cycle, ROOM_FOR_FLAWS)
    if chance(0.15):
        length = _log_uniform(rng, 1, three_cycles)
    else:
        length = _log_uniform(rng, three_cycles, calendar.longest_history)

    scenario = Scenario(
        seed=seed,
        calendar=name,
        frequency=one_of(*calendar.frequencies),
        length=length,
        horizon=int(rng.integers(1, calendar.longest_horizon + 1)),
        n_series=one_of(1, 1, 1, 2, 3),
        counts=chance(0.4),
        trend=chance(0.35),
        promotions=chance(0.35),
        prices=chance(0.3),
        text=chance(0.2),
        bounds=chance(0.15),
        unit_root=chance(0.1),
    )

    # The other features each need something of the above.
    more = {}
    if chance(0.95 if length > 120 else 0.6):  # choosing among many orders is slow
        more["order"] = one_of(1, 2, 3)
        more["criterion"] = "ape" if chance(0.15) else "mic"
    if calendar.period and chance(0.2):
        more["as_periods"] = True
    elif name != "integers":
        more["zone"] = maybe(0.35, *ZONES)
    if not scenario.counts:
        more["persistent_noise"] = chance(0.3)
    if scenario.n_series > 1:
        more["pool"] = chance(0.4)
        more["totals"] = chance(0.4)
    if scenario.promotions or scenario.prices:
        more["exog_lags"] = int(chance(0.25))
    if name in ("days", "hours"):
        more["holidays"] = maybe(0.3, "country", "own events")

    if length >= ROOM_FOR_FLAWS:
        more["gaps"] = maybe(0.25, "NaN", "absent")
        more["missing_prices"] = scenario.prices and chance(0.3)
        more["launch"] = maybe(0.15, "zeros", "absent")
        more["outliers"] = chance(0.2)
    if name in ("days", "hours") and length >= three_cycles and chance(0.55):
        if name == "days":
            more["closed_on"] = one_of("Sundays", "weekends")
        else:
            more["closed_on"] = one_of("nights", "nights and Sundays")
        more["closed_as"] = one_of("zeros", "absent", "NaN", "flag")
    if scenario.has_effects:
        more["additive"] = chance(0.4)
    if calendar.cycle > 1 and length >= three_cycles and not scenario.unit_root:
        more["seasonal_lag"] = chance(0.15)
    return replace(scenario, **more)


def _log_uniform(rng, low, high):
    """Draw a whole number, as likely between 10 and 20 as between 100 and 200."""
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))
