"""A `Trial` is one forecaster on the data of one scenario. The checks each take one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.split import SingleWindowSplitter

from skur import (
    DirectAR,
    MultistepAverager,
    MultistepSelector,
    MultistepSelectorCV,
    PlugInAR,
    forecast_table,
)
from tests.combinations.data import KEYS, Data
from tests.combinations.scenarios import Scenario

COVERAGE = 0.9
LOWER, UPPER = f"lower_{COVERAGE}", f"upper_{COVERAGE}"


def forecasters_for(scenario, data):
    """Return a forecaster of each class, set up as a user who knows the data would."""
    averager = MultistepAverager(
        sp=scenario.cycle if scenario.calendar == "integers" else None,
        floor=data.floor,
        ceiling=data.ceiling,
        pool=scenario.pool,
        holidays=data.holidays,
        exog_lags=scenario.exog_lags,
    )
    terms = {
        "trend": "ct" if scenario.trend and not scenario.unit_root else "c",
        "sp": scenario.cycle if scenario.length >= 3 * scenario.cycle else 1,
        "unit_root": scenario.unit_root,
        "exog_lags": scenario.exog_lags,
    }
    lags = [1, scenario.cycle] if scenario.seasonal_lag else scenario.order
    # The search's ten default folds are slow, so they come only with the default order.
    folds = SingleWindowSplitter(scenario.horizon) if scenario.order else None
    return [
        averager,
        PlugInAR(lags, **terms),
        DirectAR(lags, **terms),
        MultistepSelector(scenario.order, scenario.criterion, **terms),
        MultistepSelectorCV(cv=folds, max_order=scenario.order, **terms),
    ]


@dataclass(frozen=True)
class Trial:
    scenario: Scenario
    data: Data
    forecaster: BaseForecaster  # it stays unfitted

    @property
    def is_averager(self):
        return isinstance(self.forecaster, MultistepAverager)

    def with_data(self, **changes):
        return replace(self, data=replace(self.data, **changes))

    # The data as sktime takes them: one series by date, or a panel by item and date

    def indexed(self, rows):
        return rows.set_index(KEYS if self.scenario.n_series > 1 else "ds")

    def y_of(self, rows):
        return self.indexed(rows)[["y"] if self.scenario.n_series > 1 else "y"]

    def X_of(self, rows):
        regressors = self.data.regressors
        return self.indexed(rows)[regressors] if regressors else None

    @cached_property
    def y(self):
        return self.y_of(self.data.table)

    @cached_property
    def X(self):
        return self.X_of(self.data.table)

    @cached_property
    def X_ahead(self):
        return self.X_of(self.data.future)

    @property
    def fh(self):
        return list(range(1, self.scenario.horizon + 1))

    # Results that several checks read

    @cached_property
    def fitted(self):
        return self.forecaster.clone().fit(self.y, self.X, self.fh)

    @cached_property
    def forecasts(self):
        return self.forecasts_of(self.fitted)

    def forecasts_of(self, fitted):
        """Return forecasts and bounds, in the layout of `forecast_table`."""
        points = fitted.predict(self.fh, self.X_ahead)
        bounds = fitted.predict_interval(self.fh, self.X_ahead, COVERAGE)
        assert bounds.index.equals(points.index), "bounds have other dates"
        values = np.column_stack([points, bounds])
        table = pd.DataFrame(values, points.index, ["forecast", LOWER, UPPER])
        table = table.reset_index()
        if self.scenario.n_series == 1:
            table.insert(0, "unique_id", self.data.table["unique_id"].iloc[0])
        return table.sort_values(KEYS, ignore_index=True)

    @cached_property
    def table_forecasts(self):
        return self.forecast_table()

    def forecast_table(self, **options):
        return forecast_table(
            self.forecaster,
            self.data.table,
            self.scenario.horizon,
            future=self.data.future if self.data.regressors else None,
            coverage=COVERAGE,
            totals=self.scenario.totals or None,
            **options,
        )

    # What can be asked of these data

    @cached_property
    def n_values(self):
        """The observed values of the shortest series, from its first sale on."""
        table = self.data.table
        has_begun = (table["y"] > 0).groupby(table["unique_id"]).cummax()
        return (has_begun & table["y"].notna()).groupby(table["unique_id"]).sum().min()

    @property
    def n_steps_since_launch(self):
        """The least number of steps of the frequency that every series spans."""
        share = 0.4 if self.scenario.launch else 1
        return int(share * self.scenario.length)

    def shows_closures(self, held_back=0):
        """Tell if the history has the four weeks that prove a weekday or hour closed.

        A fifth week is asked for, because gaps and closures shorten it at either end.
        """
        steps_a_day = 24 if self.scenario.calendar == "hours" else 1
        return self.n_steps_since_launch - 2 * held_back >= 35 * steps_a_day

    def is_too_short(self, held_back=0):
        """Tell if a series may be refused as too short, by the limits in the manual.

        `held_back` is the number of last rows that the forecaster is not given.
        """
        table = self.data.table
        is_complete = table.notna().all(axis=1)
        n_rows = is_complete.groupby(table["unique_id"]).sum().min() - held_back
        if self.is_averager:
            return n_rows < 3  # a single date has no frequency, nor an interval

        scenario = self.scenario
        if scenario.leaves_closed_dates_empty and not self.shows_closures(held_back):
            return True  # closed dates are still gaps, and may leave no complete row

        n_columns = len(self.data.regressors) + scenario.text
        n_terms = self.forecaster.sp + 1 + n_columns * (1 + scenario.exog_lags)
        needed = 2 * (scenario.order or 1) + n_terms + scenario.horizon + 2
        if scenario.seasonal_lag:
            needed += scenario.cycle
        if scenario.gaps or scenario.missing_prices:
            needed *= 2  # a gap also spoils the rows that have it among their lags
        return n_rows < needed

    def equation_lacks_a_regressor(self):
        """Tell if the equation of one of the paper's classes needs an unknown price."""
        last_rows = self.data.table.groupby("unique_id").tail(1)
        is_unknown = last_rows[self.data.regressors].isna().any(axis=None)
        return bool(self.scenario.exog_lags) and is_unknown
