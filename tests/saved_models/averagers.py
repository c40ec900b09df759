"""Averagers on every path of their method, with all that each must repeat."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skur import MultistepAverager
from tests.helpers import panel

GIVEN, OTHERS, IN_SAMPLE = [1, 2, 7], [3, 30], [-9, 0]
N_LATER, N_AHEAD = 5, 35  # dates that come after loading, and that X has besides
ALPHA = [0.01, 0.15, 0.5, 0.86, 0.97]


@dataclass
class Scenario:
    y: pd.DataFrame
    X: pd.DataFrame | None = None
    settings: dict = field(default_factory=dict)
    pretraining: pd.DataFrame | None = None
    update_params: bool | None = None  # of an update before saving

    def fit(self):
        model = MultistepAverager(**self.settings)
        if self.pretraining is not None:
            model.pretrain(self.pretraining, fh=3)
        if self.update_params is None:
            return model.fit(self._before(N_LATER), self.X, GIVEN)
        model.fit(self._before(N_LATER + 4), self.X, GIVEN)
        return model.update(self._before(N_LATER), self.X, self.update_params)

    def results(self, model):
        """Ask everything, then move the origin and ask again."""
        found = {
            "in sample": model.predict_quantiles(IN_SAMPLE, self.X, alpha=[0.1, 0.9]),
            "weights": model.get_weights([2]).groupby(["family", "method"]).sum(),
        }
        for name, fh in (("given", GIVEN), ("others", OTHERS), ("moved", [1, 4])):
            if name == "moved":
                model.update(self.y, self.X, update_params=False)
            found[f"{name} means"] = model.predict(fh, self.X)
            found[f"{name} quantiles"] = model.predict_quantiles(fh, self.X, ALPHA)
            found[f"{name} paths"] = model.predict_paths(fh, self.X, 2, random_state=5)
        found["variance"] = model.predict_var([1], self.X)
        return {name: np.ravel(values).tolist() for name, values in found.items()}

    def _before(self, n_last):
        dates = self.y.index.get_level_values(-1)
        return self.y[dates < dates.unique().sort_values()[-n_last]]


def shop(n, freq, seed=0, level=60.0, noise=0.08):
    """Return sales that follow X, a drifting level and two seasons; and that X."""
    rng = np.random.default_rng(seed)
    t = pd.date_range(end="2024-03-31", periods=n + N_AHEAD, freq=freq, name="date")
    X = pd.DataFrame({"heat": rng.normal(size=len(t)).cumsum() / 4}, t)
    X["promo"] = rng.random(len(t)) < 0.15
    season = 0.3 * np.cos(t.day_of_year / 58.1) + 0.4 * np.cos(t.hour / 3.82)
    season += 0.25 * (t.day_of_week == 5) * (freq in ("h", "D"))
    logs = season + rng.normal(size=len(t)).cumsum() / 90 + 0.4 * X["promo"]
    sales = level * np.exp(logs + noise * rng.normal(size=len(t))) + 3 * X["heat"]
    return sales[:n].to_frame("sales"), X


def shops(count, n, freq, seed=0):
    parts = [shop(n, freq, seed + k, 40 * 3**k, 0.03 + 0.06 * k) for k in range(count)]
    y = panel({f"s{k}": y[7 * k :] for k, (y, _) in enumerate(parts)})
    return y, panel({f"s{k}": X for k, (_, X) in enumerate(parts)})


def changed(y, rows, factor):
    y = y.copy()
    y.iloc[rows] *= factor
    return y


def scenarios():
    monthly, X = shop(90, "MS", 1)
    daily, daily_X = shop(160, "D", 2)
    text = daily_X.assign(promo=np.where(daily_X["promo"], "leaflet", "none"))
    text.loc[text.index[::11], "promo"] = "display"
    weekly = shop(200, "W", 3)[0]
    years = pd.DataFrame({"sales": 50 + 4.0 * np.arange(19) + 90 * (np.arange(19) > 8)})
    gaps = [*range(20, 22), *range(50, 53), *range(90, 104), 151, 154]
    related, short = shops(4, 60, "MS")[0], shop(14, "MS", 9)[0]
    walk = pd.DataFrame({"sales": np.random.default_rng(0).normal(size=70).cumsum()})
    return (
        {
            "hourly-X": Scenario(*shop(24 * 30, "h", 4)),
            "daily-X": Scenario(daily, daily_X),
            "text": Scenario(daily, text),
            "pooled": Scenario(related, settings={"pool": True}),
            "pooled-X": Scenario(*shops(3, 70, "D"), {"pool": True}),
            "pretrained": Scenario(monthly[-40:], pretraining=related),
            "pretrained-short": Scenario(short, pretraining=related),
            "outliers": Scenario(changed(daily, [30, 88, 152], 6)),
            "lockdown": Scenario(changed(monthly, slice(40, 44), 0.1)),
            "lockdown-weeks": Scenario(
                changed(weekly, [70, 71, 73, 120, 121, 122], 0.1)
            ),
            "lockdown-quarters": Scenario(changed(shop(40, "QS")[0], [14, 15], 0.1)),
            "floor": Scenario(monthly, X, {"floor": 50}),
            "sparse": Scenario((daily - 85).clip(0).round()),
            "rare": Scenario((daily - daily.quantile(0.87)).clip(0).round()),
            "closed": Scenario(changed(daily, slice(3, None, 7), 0)),
            "two-seasons": Scenario(shop(800, "D", 5)[0]),
            "long": Scenario(shop(3300, "h", 6)[0].round(1) - 70),
            "gaps": Scenario(
                changed(daily, gaps, np.nan), daily_X.drop(daily.index[60])
            ),
            "jump": Scenario(years),
            "walk": Scenario(walk),
            "moved": Scenario(daily, daily_X, update_params=False),
            "refitted": Scenario(weekly, update_params=True),
        }
        | format3_scenarios()
        | format4_scenarios()
    )


def format3_scenarios():
    """The parts and settings that format 2 did not have."""
    y, X = shop(500, "D", 7)
    monthly, weekly = shop(70, "MS", 8, noise=0.02)[0], shop(90, "W", 9)[0]
    is_open = np.random.default_rng(1).random(len(X)) > 0.1
    is_open[[495, 501]] = False
    dips = np.where(y.index.strftime("%m-%d").isin(["01-01", "05-01", "12-25"]), 0.4, 1)
    own = {"2023-07-14": "fair", "2024-02-27": "fair"}
    days = monthly.index.days_in_month.to_numpy()
    flow = 0 * monthly + np.c_[days * (100 + np.sin(np.arange(70)))]
    return {
        "holidays": Scenario(y * np.c_[dips], settings={"holidays": ["DE", own]}),
        "holidays-weeks": Scenario(weekly, settings={"holidays": "US"}),
        "lags-ceiling": Scenario(y, X, {"exog_lags": 2, "ceiling": 120}),
        "closures": Scenario(y * np.c_[is_open[:500]], X.assign(open=is_open)),
        "month-ends": Scenario(y + np.c_[70 * (y.index.day == 1)]),
        "month-length": Scenario(flow),
        "growth": Scenario(monthly * np.c_[1.06 ** np.arange(70)]),
        "shift": Scenario(changed(monthly, slice(30), 3)),
        "last-jump": Scenario(changed(y[-100:], [94], 5)),
        "stopped": Scenario(changed(y, slice(-40, None), 0)),
    }


def format4_scenarios():
    """The parts that format 3 did not have."""
    y, X = shop(400, "D", 10, noise=0.04)
    stored = X["promo"].astype(float).ewm(alpha=0.3).mean().to_numpy()
    is_open = X.index.day_of_week < 6
    is_open[[100, 230, 300]] = False
    is_open[-N_AHEAD + 6] = True  # a first Sunday opening
    holes = X.assign(heat=X["heat"].mask(X.index.isin(y.index[[200, 393, 394]])))
    fairs = dict.fromkeys(["2023-06-10", "2023-10-15", "2024-02-23"], "fair")
    is_fair = y.index.isin(pd.to_datetime(list(fairs)))
    hours = shop(24 * 9, "h", 11)[0]
    return {
        "carry-over": Scenario(y * np.c_[np.exp(stored[:400])], X),
        "launch": Scenario(changed(y, slice(340), 0), X),
        "opening-days": Scenario(y * np.c_[is_open[:400]], X.assign(open=is_open)),
        "holes": Scenario(y + 30 * X[["heat"]].to_numpy()[:400] + 200, holes),
        "wild": Scenario(changed(y[-70:], [30], 30), X),
        "spike": Scenario(changed(y[-200:], slice(180, 185), 4)),
        "payday": Scenario(y * np.c_[1 + 0.6 * (y.index.day == 22)]),
        "event": Scenario(y * np.c_[1 + is_fair], settings={"holidays": fairs}),
        "nights": Scenario(changed(hours, hours.index.hour < 9, np.nan)),
    }
