"""Forecasters saved in format 1, which was their attributes as they stood."""

from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from skur._ar.strategy import Selection
from skur._averager.inputs.training import AveragingPlan
from skur._averager.strategy import Averaging
from skur._fitted.contract import Plan, Strategy
from skur._fitted.fit import Fit, PathSeeds
from skur._legacy.format1 import Averaging1, Selection1, Terms1
from skur._series.frequency.inference import TableContext, infer_calendar, moved
from skur._series.panel import Panel, grid_lengths
from skur._series.rows.dummies import Encoding
from skur._series.rows.names import Names
from skur._series.rows.records import Records
from skur._series.time.seasons import calendar_periods


def read_format1(state: dict[str, Any], strategy: Callable[[], Strategy]) -> tuple:
    """Return the fields of `Saved`. `strategy` is today's for its parameters."""
    if state["_state"] != "fitted":
        return None, None, True, None
    if state["_is_vectorized"]:  # one forecaster for each column, loaded by now
        fit = _side_by_side(dict(state["forecasters_"].iloc[0]))
    else:
        fit = _fit(state["_saved"], _of_format1(strategy()))
    fh, mtype = state["_fh"], state["_y_metadata"]["mtype"]
    if fh is None:
        return fit, None, True, mtype
    return fit, fh.to_pandas(), fh.is_relative, mtype


def _of_format1(strategy: Strategy) -> Strategy:
    if isinstance(strategy, Selection):
        terms = Terms1(*astuple(strategy.terms))
        return replace(Selection1(**vars(strategy)), terms=terms)
    assert isinstance(strategy, Averaging)
    return Averaging1(strategy.max_order, strategy.sp, floor=None)


def _fit(state: dict[str, Any], strategy: Strategy) -> Fit:
    newest, plan = state["history"] or state["training"], state["plan"]
    rows = [_records(part) for part in (state["training"], state["history"]) if part]
    panels = _panels(rows, newest["calendar"]["freq"])
    sp = plan["sp"]
    if isinstance(strategy, Averaging) and strategy.sp is None:
        sp = np.where(sp > 1, calendar_periods(panels[-1].calendar)[:, 0], 1)
    shared = plan["max_order"], sp[:, None], plan["c_n"]
    plan = Plan(*shared)
    if isinstance(strategy, Averaging):  # without a smoother, it has no windows
        plan = AveragingPlan(*shared, sp, 0 * sp, 0 * sp, 0 * sp, sp[:, None] < 0)
    return Fit(strategy, panels[0], panels[-1], plan, _seeds_by_place(plan))


def _seeds_by_place(plan: Plan) -> PathSeeds:
    return PathSeeds(np.arange(len(plan.c_n)))


def _records(panel: dict[str, Any]) -> tuple[Records, Records | None]:
    keys, variable = panel["names"]["keys"], panel["names"]["variable"]
    exog = panel["exog"] and Records(Names(keys), **panel["exog"])
    return Records(Names(keys, (variable,)), **panel["y"]), exog


def _panels(rows: list[tuple[Records, Records | None]], freq: Any) -> list[Panel]:
    """Read the calendars anew, which corrects dates. Rows of NaN stay open slots."""
    newest, panels = infer_calendar(rows[-1][0], freq, TableContext()), []
    for y, exog in rows:
        calendar, _ = moved(newest, y)
        encoding = Encoding(dict.fromkeys(exog.columns if exog else ()))
        length = grid_lengths(y, calendar)
        panels.append(Panel(y, exog, encoding, calendar, calendar, length))
    return panels


def _side_by_side(by_variable: dict[Any, Any]) -> Fit:
    fits: list[Fit] = [forecaster._fitted for forecaster in by_variable.values()]

    def rows(panels: list[Panel]) -> tuple[Records, Records | None]:
        first = panels[0]
        wide = replace(first.y, values=np.hstack([panel.y.values for panel in panels]))
        return wide.stacked(Names(first.names.keys, tuple(by_variable))), first.exog

    stages = [rows([fit.training for fit in fits])]
    if fits[0].history is not fits[0].training:
        stages.append(rows([fit.history for fit in fits]))
    panels = _panels(stages, fits[0].history.calendar.freq)
    plan = Plan.joined([fit.plan for fit in fits])
    return Fit(fits[0].strategy, panels[0], panels[-1], plan, _seeds_by_place(plan))
