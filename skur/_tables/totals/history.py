"""The past of a total, and what is measured on the past of any series.

Shapes use N for the series, T for the dates up to the cutoff, H for the steps after it,
and R for the regressors, with text turned into dummies.
"""

from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Bools, Floats, matvec, ratio
from skur._algebra.ridge import solve_ridge
from skur._tables.jobs.job import add_up

# Where earlier sums would have to be scaled by more than this, the older members say
# too little about the whole. A lower limit would cut a growing total's history short.
_LARGEST_SCALING = 4.0
# The usual number in cross-validation. Each fit then has about four fifths of the rows.
_N_FOLDS = 5


@dataclass(frozen=True)
class TotalHistory:
    """Some members of one total, up to a cutoff. Those of several chunks add up."""

    n_members: int
    values: Floats  # (T,): the members' sum, with their gaps interpolated
    is_observed: Bools  # (T,): whether any member has a value
    # Members that began on the same date are a cohort. This maps each cohort's number
    # of dates to the sum of all its values.
    cohorts: dict[int, float]
    exog: Floats  # (T + H, R): the highest value of any member
    differs: Bools  # (R,): whether a regressor differs between members
    effects: Floats  # (T + H, R): the members' `regression_effects`, summed

    def __add__(self, other: "TotalHistory") -> "TotalHistory":
        """Join two sets of members. Their histories end together, at the cutoff."""
        short, long = sorted((self, other), key=lambda history: len(history.values))
        overlap = slice(len(long.values) - len(short.values), None)
        values, is_observed = long.values.copy(), long.is_observed.copy()
        exog, effects = long.exog.copy(), long.effects.copy()
        values[overlap] += short.values
        is_observed[overlap] |= short.is_observed
        effects[overlap] += short.effects
        differs_between = (np.abs(exog[overlap] - short.exog) > 0).any(axis=0)
        exog[overlap] = np.fmax(exog[overlap], short.exog)
        return TotalHistory(
            n_members=self.n_members + other.n_members,
            values=values,
            is_observed=is_observed,
            cohorts=add_up([self.cohorts, other.cohorts]),
            exog=exog,
            differs=self.differs | other.differs | differs_between,
            effects=effects,
        )

    def chain_linked(self) -> Floats:
        """Return the sums as if the total had always had its present members.

        Otherwise a member's start would look like growth. The dates before each cohort
        are multiplied by its *link*: the sum with that cohort over the sum without it,
        since it began. The result starts where the links' product gets too far from 1.
        """
        values = self.values.copy()
        sum_of_newer, scaling = 0.0, 1.0
        for n_dates in sorted(self.cohorts)[
            :-1
        ]:  # from the newest to the second oldest
            sum_of_cohort = self.cohorts[n_dates]
            sum_of_newer += sum_of_cohort
            sum_of_older = self.values[-n_dates:].sum() - sum_of_newer
            if sum_of_older:
                link = 1 + sum_of_cohort / sum_of_older
            else:
                link = np.inf if sum_of_cohort else 1.0
            scaling *= link
            if not 1 / _LARGEST_SCALING <= scaling <= _LARGEST_SCALING:
                return values[-n_dates:]
            values[:-n_dates] *= link
        return values


def naive_variance(y: Floats, season: int) -> Floats:
    """Return the mean squared error of each series' better naive forecast: (N,).

    One forecast repeats the last value, and the other the last season. For a series
    that is too short for both, the forecast is 0.
    """
    best = np.fmin(_mean_squared_change(y, 1), _mean_squared_change(y, season))
    return np.where(np.isnan(best), _mean_of_known(y**2), best)


def regression_effects(y: Floats, exog: Floats, season: int) -> Floats:
    """Estimate roughly what each regressor adds to each series: (N, T + H, R).

    `y` is (N, T), and `exog` is (N, T + H, R). The changes in y are regressed on those
    in X, so that level and season need no model. The changes span a step or a season,
    whichever leaves less noise. An effect is 0 where X is unknown or at its mean.
    """
    by_season = _mean_squared_change(y, season) < _mean_squared_change(y, 1)
    effects = np.empty_like(exog)
    for lag, series in ((season, by_season), (1, ~by_season)):
        if series.any():
            effects[series] = _cross_fitted_effects(y[series], exog[series], lag)
    return effects


def _cross_fitted_effects(y: Floats, exog: Floats, lag: int) -> Floats:
    """Return the effects from regressing each series' changes over `lag` dates on X's.

    The effects in each stretch of the past come from a fit to the other stretches.
    Otherwise they would absorb some noise, and make the past look easier to forecast
    than the future is.
    """
    n_dates = y.shape[1]
    past_exog = np.where(np.isnan(y)[..., None], np.nan, exog[:, :n_dates])
    centred = exog - _mean_of_known(past_exog.mT)[:, None]
    y_changes = np.nan_to_num(y[:, lag:] - y[:, :-lag])
    x_changes = past_exog[:, lag:] - past_exog[:, :-lag]
    # In units of their typical change, all regressors bear the same penalty.
    x_size = np.sqrt(_mean_of_known(x_changes.mT**2))[:, None]
    x_changes = np.nan_to_num(ratio(x_changes, x_size))
    centred = np.nan_to_num(ratio(centred, x_size))

    # Each series' own dates are cut into folds. The dates ahead form one more.
    start = np.argmax(~np.isnan(y), axis=1)[:, None]
    folds = (np.arange(exog.shape[1]) - start) * _N_FOLDS // (n_dates - start)
    folds = folds.clip(0, _N_FOLDS)
    effects = np.zeros_like(centred)
    for fold in range(_N_FOLDS + 1):
        is_held_out = folds == fold
        in_past = is_held_out[:, :n_dates]
        is_used = ~(in_past[:, lag:] | in_past[:, :-lag])
        design = np.where(is_used[..., None], x_changes, 0.0)
        cross_products = matvec(design.mT, y_changes)
        # A penalty worth one row keeps collinear regressors solvable.
        slopes = solve_ridge(design.mT @ design, cross_products, penalty=1.0)
        np.multiply(centred, slopes[:, None], out=effects, where=is_held_out[..., None])
    return effects


def _mean_squared_change(y: Floats, lag: int) -> Floats:
    """Return each series' mean squared change over `lag` dates, or NaN."""
    return _mean_of_known((y[:, lag:] - y[:, :-lag]) ** 2)


def _mean_of_known(values: Floats) -> Floats:
    """Average over the last axis like `np.nanmean`, but give NaN without a warning."""
    n_known = (~np.isnan(values)).sum(axis=-1)
    return ratio(np.nansum(values, axis=-1), n_known, np.nan)
