"""Put a scenario through the checks, and name and reduce what fails."""

import re
import traceback
import warnings
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import skur
from tests.combinations import checks
from tests.combinations.data import simulate
from tests.combinations.scenarios import Scenario
from tests.combinations.trials import Trial, forecasters_for

# Every draw takes these checks.
FOR_EVERY_CLASS = [checks.forecasts_are_valid, checks.forecasts_are_accurate]
FOR_THE_AVERAGER = [checks.closed_dates_sell_nothing]
FOR_TABLES = [checks.table_equals_forecaster, checks.backtest_is_valid]

# All of these would take several times as long, so they take turns by seed.
IN_TURN = [
    checks.distributions_agree_with_forecasts,
    checks.reports_are_complete,
    checks.summary_prints,
    checks.plots_are_drawn,
    checks.saving_changes_nothing,
    checks.cloning_changes_nothing,
    checks.updating_equals_fitting,
    checks.rolling_forward_is_valid,
    checks.order_of_series_and_columns_changes_nothing,
    checks.units_change_nothing,
    checks.other_series_change_nothing,
    checks.regressor_equals_forecaster,
    checks.order_of_rows_changes_nothing,
    checks.running_totals_add_up,
    checks.backtest_is_scored_and_drawn,
]
IN_TURN_FOR_THE_AVERAGER = [
    *IN_TURN,
    checks.weights_and_effects_add_up,
    checks.pretraining_is_valid,
    checks.effects_in_a_table_add_up,
    checks.table_is_drawn,
]
IN_TURN_FOR_THE_OTHERS = [
    *IN_TURN,
    *FOR_TABLES,
    checks.standard_errors_and_fitted_values_are_complete,
]


@dataclass(frozen=True)
class Failure:
    scenario: Scenario
    forecaster: str  # the name of its class
    check: object
    error: Exception

    @property
    def kind(self):
        """A label that failures with one cause share, whatever their numbers."""
        frames = traceback.extract_tb(self.error.__traceback__)
        package = Path(skur.__file__).parent
        in_skur = [f for f in frames if Path(f.filename).is_relative_to(package)]
        if isinstance(self.error, skur.SeriesError):
            problem = f"SeriesError {self.error.code}"
        elif in_skur:
            name = type(self.error).__name__
            problem = f"{name} in {Path(in_skur[-1].filename).name}, {in_skur[-1].name}"
        else:
            problem = re.split(r"[:\n]", str(self.error))[0] or self.check.__name__
        if self.forecaster == "MultistepAverager":
            return f"averager: {problem}"
        return f"paper's classes: {problem}"

    def __str__(self):
        return (
            f"{self.forecaster} fails {self.check.__name__} on {self.scenario}\n"
            f"{type(self.error).__name__}: {str(self.error)[:400]}"
        )


def trials_of(scenario):
    """Return a trial for each class, the averager's first."""
    data = simulate(scenario)
    return [Trial(scenario, data, each) for each in forecasters_for(scenario, data)]


def failures_of(scenario, n_turns=1):
    """Run a scenario's checks, and return the first failure of each kind.

    Of the checks that take turns, the averager takes `n_turns`, and the paper's classes
    take as many between them.
    """
    averager, *others = trials = trials_of(scenario)
    to_run = list(product(FOR_EVERY_CLASS, trials))
    to_run += product(FOR_THE_AVERAGER + FOR_TABLES, [averager])
    for waiting in (
        list(product(IN_TURN_FOR_THE_AVERAGER, [averager])),
        list(product(IN_TURN_FOR_THE_OTHERS, others)),
    ):
        first = scenario.seed * n_turns
        turns = range(first, first + min(n_turns, len(waiting)))
        to_run += [waiting[turn % len(waiting)] for turn in turns]

    failures = {}
    for check, trial in to_run:
        if failure := run_check(check, trial):
            failures.setdefault(failure.kind, failure)
    return list(failures.values())


def run_check(check, trial):
    """Return the check's failure, or None. NumPy's warnings from skur are failures."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", category=RuntimeWarning, module="skur")
        try:
            check(trial)
        except Exception as error:
            if _is_rightly_refused(trial, error):
                return None
            name = type(trial.forecaster).__name__
            return Failure(trial.scenario, name, check, error)
    return None


def _is_rightly_refused(trial, error):
    """Tell if the data justify an error."""
    if "the table has a single date" in str(error):
        # Totals put all series on one calendar, and one date cannot show its frequency.
        return trial.data.table["ds"].nunique() == 1
    code = getattr(error, "code", None)
    if code in ("too_short", "no_degrees_of_freedom", "single_date"):
        return trial.is_too_short()
    if code == "missing_exog" and not trial.is_averager:
        return trial.equation_lacks_a_regressor()
    return False


def reduced(failure):
    """Return a failure of the same kind, with as few features as still cause it."""
    for change in failure.scenario.simplifications():
        for trial in trials_of(replace(failure.scenario, **change)):
            if type(trial.forecaster).__name__ == failure.forecaster:
                simpler = run_check(failure.check, trial)
                if simpler and simpler.kind == failure.kind:
                    failure = simpler
    return failure
