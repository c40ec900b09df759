"""The averager on 17 real tasks, against the peers' figures, for docs/accuracy.md.

python -m tests.benchmarks.arena FOLDER [--pool] [--paths] [--lightgbm] [--picture FILE]

FOLDER holds tasks.csv, peers.csv, chronos.csv and a Parquet file for each task.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from skur import MultistepAverager
from tests.benchmarks.common import print_table, start

DECILES = np.arange(1, 10) / 10
LEVELS = [0.025, *DECILES.tolist(), 0.975]


def windows(folder, task, thinned=False):
    """Yield the training panel and the held-out rows of each window.

    If `thinned`, take 8 windows at most, and every fourth series of a large panel.
    """
    table = pd.read_parquet(folder / f"{task.name}.parquet")
    groups = list(table.groupby("unique_id"))
    whole = {}
    for key, rows in groups[:: 4 if thinned and len(groups) > 100 else 1]:
        rows = rows.set_index("ds").drop(columns="unique_id").asfreq(task.freq)
        whole[key] = rows.ffill().bfill().assign(y=rows["y"])
    for window in range(min(task.windows, 8) if thinned else task.windows):
        held = task.horizon + window * task.stride
        past = {key: rows[:-held] for key, rows in whole.items()}
        ahead = {key: rows[-held:][: task.horizon] for key, rows in whole.items()}
        yield (pd.concat(part, names=["unique_id", "ds"]) for part in (past, ahead))


def averager(task, past, ahead, regressors=False, paths=False, **settings):
    """Return forecasts, quantiles, and with `paths` the 90% range of each total."""
    X, future = (t.drop(columns="y") if regressors else None for t in (past, ahead))
    fitted = MultistepAverager(**settings).fit(past[["y"]], X, fh=task.horizon)
    answers = fitted.predict(X=future), fitted.predict_quantiles(X=future, alpha=LEVELS)
    mean, quantiles = (
        part.to_numpy().reshape(-1, task.horizon, part.shape[1]) for part in answers
    )
    if not paths:
        return mean[..., 0], quantiles, None
    drawn = fitted.predict_paths(n_paths=400, random_state=0).to_numpy()
    totals = drawn.reshape(len(mean), task.horizon, -1).sum(axis=1)
    return mean[..., 0], quantiles, np.quantile(totals, [0.05, 0.95], axis=1)


def lightgbm(task, past, ahead):
    """One recursive model for all series, each scaled, with lags of two seasons."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.target_transforms import Differences, LocalStandardScaler

    period = {"W": 52, "h": 168}.get(task.freq, task.period)
    lags = {*range(1, min(max(task.period, 4), 24) + 1), 2 * task.period, period}
    dates = {"D": ["dayofweek"], "h": ["hour", "dayofweek"], "W": ["week"]}
    trending = [Differences([1])] * (
        task.freq in ("YS", "QS") or task.name == "m4_weekly"
    )
    model = MLForecast(
        LGBMRegressor(n_estimators=300, n_jobs=1, verbosity=-1, random_state=0),
        task.freq,
        sorted(lags),
        date_features=dates.get(task.freq, ["month"]),
        target_transforms=[*trending, LocalStandardScaler()],
    )
    rows = past["y"].groupby("unique_id").transform(pd.Series.interpolate).dropna()
    found = model.fit(rows.groupby("unique_id").tail(3000).reset_index()).predict(
        task.horizon
    )
    return found["LGBMRegressor"].to_numpy().reshape(task.series, -1), None, None


def window_scores(task, past, actual, mean, quantiles, total_range):
    """One row for each series that ever changes."""
    by_series = past["y"].groupby("unique_id")
    change = by_series.diff(task.period)
    scale, square = (
        c.groupby("unique_id").mean().to_numpy() for c in (change.abs(), change**2)
    )
    miss, known = actual - mean, np.isfinite(actual)
    scores = {
        "mase": np.nanmean(np.abs(miss), axis=1) / scale,
        "rmsse": np.sqrt(np.nanmean(miss**2, axis=1) / square),
    }
    if quantiles is not None:
        gap = actual[..., None] - quantiles[..., 1:-1]
        loss = 2 * np.maximum(DECILES * gap, (DECILES - 1) * gap)
        inside = (quantiles[..., 0] <= actual) & (actual <= quantiles[..., -1])
        scores["sql"] = np.nanmean(loss, axis=(1, 2)) / scale
        scores["cover"] = inside.sum(axis=1) / known.sum(axis=1)
    if total_range is not None:
        total = actual.sum(axis=1)
        inside = (total_range[0] <= total) & (total <= total_range[1])
        scores["total_cover"] = np.where(known.all(axis=1), inside, np.nan)
    return pd.DataFrame(scores)[scale > 0]


def run(folder, tasks, method, thinned=False):
    """Return each task's mean scores and processor seconds."""
    results = {}
    for task in tasks.itertuples():
        parts, seconds = [], 0.0
        for past, ahead in windows(folder, task, thinned):
            begin = time.process_time()
            answers = method(task, past, ahead)
            seconds += time.process_time() - begin
            actual = ahead["y"].to_numpy().reshape(-1, task.horizon)
            parts.append(window_scores(task, past, actual, *answers))
        results[task.name] = {**pd.concat(parts).mean(), "seconds": seconds}
    return pd.DataFrame(results).T


def geometric_mean(ratios):
    return np.exp(np.log(ratios).mean(skipna=False))


def report(title, table):
    """Add a row: the ratios' geometric mean, the shares' mean, the times' sum."""
    styles = {"covered": ("{:.1%}", np.mean), "seconds": ("{:.1f}", np.sum)}
    columns = {}
    for name, values in table.items():
        style, overall = styles.get(name.split()[-1], ("{:.3f}", geometric_mean))
        columns[name] = [*map(style.format, values), style.format(overall(values))]
    rows = pd.DataFrame({"task": [*table.index, "all"]} | columns)
    print_table(title, rows.to_dict("records"))


def draw(peers, best, own, path):
    """Plot each method's error against its time, over the tasks that it ran on."""
    from matplotlib.figure import Figure

    methods = {name: rows.set_index("task") for name, rows in peers.groupby("method")}
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    ax = figure.subplots()
    for name, rows in (methods | {"skur": own}).items():
        point = rows["seconds"].sum(), geometric_mean((rows["rmsse"] / best).dropna())
        label = name if len(rows) == len(own) else f"{name} ({len(rows)} tasks)"
        ax.plot(*point, "o", color="C3" if name == "skur" else "C0", markersize=8)
        ax.annotate(label, point, xytext=(8, -3), textcoords="offset points")
    ax.axhline(1, color="0.6", linewidth=0.8, linestyle="--", zorder=0)
    ax.set(
        xscale="log",
        xlim=(3, 4000),
        title=f"{len(own)} real tasks: lower left is better",
    )
    ax.set(xlabel="Processor seconds", ylabel="Error against each task's best peer")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def main(folder, pool, paths, lightgbm_too, picture):
    tasks = pd.read_csv(folder / "tasks.csv").set_index("name", drop=False)
    peers = pd.read_csv(folder / "peers.csv")
    single = peers[peers["method"] != "combination"]
    best = single.groupby("task")[["rmsse", "sql"]].min().loc[tasks.index]
    chronos = pd.read_csv(folder / "chronos.csv").set_index("task")
    alone = run(folder, tasks, averager)
    table = {
        "RMSSE": alone["rmsse"] / best["rmsse"],
        "quantile loss": alone["sql"] / best["sql"],
        "RMSSE / Chronos-2": alone["rmsse"] / chronos["rmsse"],
        "loss / Chronos-2": alone["sql"] / chronos["sql"],
        "covered": alone["cover"],
        "seconds": alone["seconds"],
    }
    if paths:
        table["total covered"] = run(folder, tasks, partial(averager, paths=True))[
            "total_cover"
        ]
    report("Against the best peer of each task", pd.DataFrame(table).loc[tasks.index])
    if picture:
        draw(pd.concat([peers, chronos.reset_index()]), best["rmsse"], alone, picture)
    by_kind = table["RMSSE"].groupby(tasks["kind"]).agg(geometric_mean)
    print(f"By kind: {by_kind.round(3).to_dict()}")
    print()

    panels, table = tasks[tasks["series"] > 1], {}
    if pool:
        pooled = run(folder, panels, partial(averager, pool=True))
        table["RMSSE"] = pooled["rmsse"] / alone["rmsse"]
        table["quantile loss"] = pooled["sql"] / alone["sql"]
        table |= {"covered": pooled["cover"], "seconds": pooled["seconds"]}
        table["unpooled seconds"] = alone["seconds"]
    if lightgbm_too:
        peer = run(folder, panels, lightgbm)
        table["LightGBM RMSSE"] = peer["rmsse"] / alone["rmsse"]
        table["LightGBM seconds"] = peer["seconds"]
    if table:
        report("Against the unpooled averager", pd.DataFrame(table).loc[panels.index])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    for option in ("pool", "paths", "lightgbm"):
        parser.add_argument(f"--{option}", action="store_true")
    parser.add_argument("--picture", help="where to save error against time")
    start()
    main(*vars(parser.parse_args()).values())
