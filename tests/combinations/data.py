"""Simulate the history of a scenario, and the true distribution of its future.

The mean is the product of a level, a trend, a season and the holidays' effect. The
regressors multiply it or add to it. The truth ahead is a large sample of futures from
the same formula, so it also holds for bounded values, totals and running totals.
"""

from dataclasses import dataclass

import holidays
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.combinations.scenarios import CALENDARS

KEYS = ["unique_id", "ds"]
ITEMS = ["tea", "jam", "rye"]  # not in alphabetical order
N_FUTURES = 400

PROMOTION_LIFT = 1.5
PRICE_ELASTICITY = -1.5
DISPLAY_LIFTS = {"shelf": 1.0, "aisle": 1.15, "window": 1.35}
HOLIDAY_LIFTS = {"country": 0.5, "own events": 1.6}
NOISE_AUTOCORRELATION = 0.5

# Half of all histories end just before one of these.
AWKWARD_DATES = [
    "2020-02-29",  # a leap day
    "2020-12-28",  # a 53rd week
    "2022-05-01",  # a holiday on a Sunday
    "2023-03-12",  # the clocks go forward in New York
    "2023-04-02",  # and back in Sydney
    "2023-10-29",  # and back in Berlin
    "2023-12-25",
    "2024-03-31",  # Easter, a quarter's end, and the clocks go forward in Berlin
]


@dataclass(frozen=True)
class Data:
    """What a user would hold, and the truth that they would not."""

    table: pd.DataFrame  # the history: `KEYS`, y and the regressors
    future: pd.DataFrame  # `KEYS` and the regressors, for more dates than are needed
    holidays: str | dict | None
    floor: float | str
    ceiling: float | None

    futures: pd.DataFrame  # indexed by `KEYS`, with a column for each possible future
    is_predictable: pd.Series  # for the rows of `futures`: open, and with a precedent
    dates_ahead: pd.Index  # every date after the history
    steps_ahead: pd.Index  # the same, less the closed dates that the history leaves out

    @property
    def regressors(self):
        return self.future.columns.drop(KEYS).tolist()


def simulate(scenario):
    """Return the data of a scenario."""
    dates = _dates(scenario)
    is_past = np.arange(len(dates)) < scenario.length
    is_open = _is_open(scenario, dates)
    is_holiday, holidays_parameter = _holidays(scenario, dates)
    is_step = _is_step(scenario, dates, is_open)
    has_row = is_past & is_step
    if scenario.calendar == "trading days":
        has_row &= ~_is_public_holiday(dates)
    if not has_row.any():  # the whole history fell on a weekend or a holiday
        has_row = is_past
    is_ahead = np.arange(len(dates)) > np.flatnonzero(has_row)[-1]

    shared_mean = _level(scenario) * _season(scenario, dates) * is_open
    if scenario.trend:
        growth = scenario.random("trend").choice([-0.25, 0.2, 0.4])
        shared_mean *= 1 + growth * np.arange(len(dates)) / len(dates)
    if scenario.holidays:
        shared_mean *= np.where(is_holiday, HOLIDAY_LIFTS[scenario.holidays], 1)
    floor, ceiling = _bounds(scenario, shared_mean[is_open])

    histories, plans, futures, is_predictable = [], [], [], []
    for number, item in enumerate(ITEMS[: scenario.n_series]):
        regressors = _regressors(scenario, item, is_open)
        if scenario.text:
            regressors["display"] = _displays(scenario, item, has_row & is_open)
        size = 1 - 0.2 * number  # each item sells less than the one before
        mean = size * _with_effects(scenario, shared_mean, regressors) * is_open
        rows = regressors.assign(unique_id=item, ds=dates)[[*KEYS, *regressors]]

        values = _sample(scenario, f"past of {item}", mean, 1)[:, 0]
        history = rows.assign(y=values.clip(floor, ceiling) * is_open)
        history = _with_flaws(scenario, item, history[has_row], is_open[has_row])
        histories.append(history)
        plans.append(rows[is_ahead])

        values = _sample(scenario, f"future of {item}", mean[is_ahead], N_FUTURES)
        futures.append(values.clip(floor, ceiling) * is_open[is_ahead, None])
        seen = history.index[history["y"] > 0]
        has_precedent = _has_precedent(regressors, dates, is_holiday, seen)
        is_predictable.append((is_open & has_precedent)[is_ahead])

    future = pd.concat(plans, ignore_index=True)
    index = pd.MultiIndex.from_frame(future[KEYS])
    return Data(
        table=pd.concat(histories, ignore_index=True),
        future=future,
        holidays=holidays_parameter,
        floor=floor or "auto",
        ceiling=ceiling,
        futures=pd.DataFrame(np.vstack(futures), index),
        is_predictable=pd.Series(np.concatenate(is_predictable), index),
        dates_ahead=dates[is_ahead],
        steps_ahead=dates[is_ahead & is_step],
    )


# The calendar


def _dates(scenario):
    """Return every date of the history, and enough after it to outlast any closure."""
    longest_closure = {"days": 2, "trading days": 2, "hours": 34}
    n_ahead = 2 * scenario.horizon + longest_closure.get(scenario.calendar, 0)
    n_dates = scenario.length + n_ahead
    if scenario.calendar == "integers":
        return pd.Index(100 + int(scenario.frequency) * np.arange(n_dates))

    rng = scenario.random("dates")
    if rng.random() < 0.5:
        end = pd.Timestamp(str(rng.choice(AWKWARD_DATES)))
        end -= pd.Timedelta(days=1 if scenario.calendar == "hours" else rng.integers(5))
    else:
        end = pd.Timestamp("2019-01-01") + pd.Timedelta(days=rng.integers(2000))
    if scenario.calendar == "hours":
        end += pd.Timedelta(hours=rng.integers(4, 24))

    if scenario.as_periods:
        last = pd.Period(end, CALENDARS[scenario.calendar].period)
        return pd.period_range(last - scenario.length + 1, periods=n_dates)
    spacing = {"freq": scenario.frequency, "tz": scenario.zone}
    first = pd.date_range(end=end, periods=scenario.length, **spacing)[0]
    return pd.date_range(first, periods=n_dates, freq=scenario.frequency)


def _wall_clock(dates):
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp()
    return dates.tz_localize(None)


def _is_open(scenario, dates):
    closed_on = scenario.closed_on or ""
    is_open = np.ones(len(dates), bool)
    if "Sundays" in closed_on:
        is_open &= dates.day_of_week < 6
    if "weekends" in closed_on or scenario.calendar == "trading days":
        is_open &= dates.day_of_week < 5
    if "nights" in closed_on:
        is_open &= (dates.hour >= 7) & (dates.hour < 21)
    return is_open


def _is_step(scenario, dates, is_open):
    """Mark the dates that count as steps: all, unless the closed ones are left out."""
    if scenario.closed_as == "absent" or scenario.calendar == "trading days":
        return is_open
    return np.ones(len(dates), bool)


def _is_public_holiday(dates):
    days = _wall_clock(dates).normalize()
    calendar = holidays.country_holidays("DE", years=days.year.unique().tolist())
    return days.isin(pd.to_datetime(list(calendar)))


def _holidays(scenario, dates):
    """Mark the holidays, and return the averager's parameter that names them."""
    if scenario.holidays == "country":
        return _is_public_holiday(dates), "DE"
    if scenario.holidays == "own events":
        days = _wall_clock(dates).normalize()
        all_days = days.unique()
        n_fairs = 1 + len(all_days) // 15
        fairs = all_days[scenario.random("fairs").choice(len(all_days), n_fairs)]
        return days.isin(fairs), dict.fromkeys(fairs.strftime("%Y-%m-%d"), "Fair")
    return np.zeros(len(dates), bool), None


# The mean and the noise


def _level(scenario):
    levels = [1.5, 8, 60, 400] if scenario.counts else [0.02, 35, 900, 4e6]
    return scenario.random("level").choice(levels)


def _season(scenario, dates):
    """Return the seasonal factors: two waves, which follow the wall clock."""
    if scenario.calendar == "years":
        return np.ones(len(dates))
    if scenario.calendar == "weeks":
        share_of_cycle = _wall_clock(dates).day_of_year / 365.25
    elif scenario.calendar == "hours":
        share_of_cycle = dates.hour / 24
    else:
        share_of_cycle = np.arange(len(dates)) / scenario.cycle

    rng = scenario.random("season")
    angle = 2 * np.pi * np.asarray(share_of_cycle)
    first_phase, second_phase = rng.uniform(0, 2 * np.pi, 2)
    waves = np.sin(angle + first_phase) + 0.5 * np.sin(2 * angle + second_phase)
    return np.exp(rng.uniform(0.2, 0.45) * waves)


def _regressors(scenario, item, is_open):
    """Return the numbers and flags of one item, at every date."""
    n_dates = len(is_open)
    regressors = pd.DataFrame(index=range(n_dates))
    if scenario.promotions:
        rng = scenario.random(f"promotions of {item}")
        regressors["promo"] = rng.random(n_dates) < 0.2
    if scenario.prices:
        rng = scenario.random(f"prices of {item}")
        regressors["price"] = rng.uniform(2.5, 3.5, n_dates).round(1)
    if scenario.closed_as == "flag":
        regressors["open"] = is_open.astype(int)
    return regressors


def _displays(scenario, item, is_observed):
    """Return where an item is displayed, as text.

    A level that the history lacks is rightly an error, so a short one has one level.
    """
    levels = list(DISPLAY_LIFTS) if is_observed.sum() >= 40 else ["shelf"]
    return scenario.random(f"displays of {item}").choice(levels, len(is_observed))


def _with_effects(scenario, mean, regressors):
    """Return the mean with the effects of the regressors."""
    lift = np.ones(len(regressors))
    if "promo" in regressors:
        lift *= np.where(regressors["promo"], PROMOTION_LIFT, 1)
    if "price" in regressors:
        lift *= (regressors["price"].to_numpy() / 3) ** PRICE_ELASTICITY
    if "display" in regressors:
        lift *= regressors["display"].map(DISPLAY_LIFTS).to_numpy()
    if not scenario.additive:
        return mean * lift
    level = _level(scenario)
    return np.maximum(mean + (lift - 1) * level, 0.05 * level)


def _bounds(scenario, open_mean):
    """Return a floor and a ceiling that some of the values reach."""
    if not scenario.bounds:
        return 0.0, None
    floor, ceiling = 0.8 * open_mean.min(), 1.1 * open_mean.max()
    if scenario.counts:
        floor, ceiling = np.floor(floor), np.ceil(ceiling)
    has_zeros = scenario.closed_on or scenario.launch
    return 0.0 if has_zeros else float(floor), float(ceiling)


def _sample(scenario, purpose, mean, n_samples):
    """Return values around the mean, with a column for each sample."""
    rng = scenario.random(purpose)
    shape = (len(mean), n_samples)
    if scenario.counts:
        return rng.poisson(mean[:, None], shape).astype(float)
    noise = rng.normal(size=shape)
    if scenario.persistent_noise:
        phi = NOISE_AUTOCORRELATION
        noise[1:] *= np.sqrt(1 - phi**2)  # so that every value has a variance of 1
        noise = lfilter([1], [1, -phi], noise, axis=0)
    relative_noise = scenario.random("noise").uniform(0.05, 0.12)
    return mean[:, None] * (1 + relative_noise * noise)


def _has_precedent(regressors, dates, is_holiday, seen):
    """Mark the dates whose promotion or holiday the rows `seen` have shown 3 times."""
    has_precedent = np.ones(len(dates), bool)
    if "promo" in regressors and regressors["promo"][seen].sum() < 3:
        has_precedent &= ~regressors["promo"].to_numpy()
    if is_holiday.any():
        holidays_seen = _wall_clock(dates)[seen][is_holiday[seen]].normalize()
        if holidays_seen.nunique() < 3:
            has_precedent &= ~is_holiday
    return has_precedent


# What spoils a history


def _with_flaws(scenario, item, history, is_open):
    """Return one item's history with its outliers, launch, gaps and missing prices."""
    history = history.copy()
    n_rows = len(history)
    is_absent = np.zeros(n_rows, bool)

    if scenario.outliers:
        # A jump in the last rows may be a new level, so the truth would be in doubt.
        rng = scenario.random(f"outliers of {item}")
        spikes = history.index[rng.choice(n_rows - 4, 1 + n_rows // 150)]
        history.loc[spikes, "y"] *= rng.integers(4, 9)

    if scenario.launch and item == ITEMS[0]:
        share = scenario.random("launch").uniform(0.2, 0.6)
        is_before = np.arange(n_rows) < share * n_rows
        history.loc[is_before, "y"] = 0.0
        if scenario.launch == "absent":
            is_absent |= is_before

    if scenario.gaps:
        rng = scenario.random(f"gaps of {item}")
        is_gap = rng.random(n_rows) < 0.02
        start = rng.integers(1, n_rows)
        is_gap[start : start + 1 + n_rows // 40] = True
        history.loc[is_gap, "y"] = np.nan
        if scenario.gaps == "absent":
            is_absent[:-1] |= is_gap[:-1]  # every item keeps the same last date

    if scenario.missing_prices and scenario.prices:
        rng = scenario.random(f"missing prices of {item}")
        is_missing = rng.random(n_rows) < 0.03
        is_missing[n_rows - rng.integers(3) :] = True  # up to two of the last rows
        history.loc[is_missing, "price"] = np.nan

    if scenario.closed_as == "NaN":
        history.loc[~is_open, "y"] = np.nan
    if scenario.counts and history["y"].notna().all():
        history["y"] = history["y"].astype(int)
    return history[~is_absent]
