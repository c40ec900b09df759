"""The effects of format 2: one straight, additive slope for each regressor."""

from dataclasses import dataclass, replace

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints, ratio, sums_by_position
from skur._algebra.linalg import EXACT, independent, inverse_factor
from skur._algebra.smoothing import exponential_mean, known_mean, lagged
from skur._ar.sample import Terms, Units
from skur._averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._averager.inputs.training import Training
from skur._series.batch import Batch

_DAY = 86_400  # seconds


@dataclass(frozen=True)
class Effects1(Adjustment):
    """``y = rest + slopes' (X - center)``."""

    version = "effects 1"
    filter_days = (1.0, 3.0, 10.0, 100.0)  # or steps, if longer
    quarter_age = 400.0  # at which a row counts a quarter

    slopes: Floats  # (B, q, 1)
    center: Floats  # (B, q, 1)
    counts: Bools  # (B, q, 1): False for a column that adds nothing

    @classmethod
    def fit(cls, training: Training) -> "Effects1":
        """Filter y and X alike, and regress the one on the other (Frisch-Waugh).

        The filter takes out the mean of each slot of the adjusted season, and a
        smoothed level. Of several memories for that, the one that fits best is used.
        """
        batch, place = training.given, training.plan.season_index
        if not batch.exog.shape[1]:
            nothing = np.empty((len(batch.values), 0, 1))
            return cls(nothing, nothing, nothing > 0)
        units, n_dates = Units(batch, Terms()), batch.values.shape[1]
        y = units.standardize(batch.values)[:, None]
        data = np.concatenate([units.standardize_exog(batch.exog), y], axis=1)
        data = np.where(np.isnan(data).any(axis=1, keepdims=True), np.nan, data)
        recency = (1 + np.arange(n_dates)[::-1] / cls.quarter_age) ** -2.0
        sp = 1 if place is None else batch.periods[place]
        slots = batch.positions * 0 if place is None else batch.phases[:, place] % sp
        least = EXACT * np.nansum(recency * data**2, axis=2)
        data = _less_slot_means(data, recency, slots, sp)

        steps_in_day = max(_DAY / (int(training.plan.step_length[0]) or _DAY), 1.0)
        fits = []
        for days in cls.filter_days:
            level = lagged(exponential_mean(data, 1 - 1 / (days * steps_in_day)), 1)
            filtered = _less_slot_means(data - level, recency, slots, sp)
            fits.append(_regress(filtered, recency, sp, least))
        slopes, unexplained = map(np.array, zip(*fits, strict=True))
        best = slopes[unexplained.argmin(axis=0), np.arange(len(y))][..., None]
        observed_exog = np.where(batch.observed[:, None], batch.exog, np.nan)
        center = known_mean(observed_exog, recency)
        slopes = best * ratio(units.scale[..., None], units.exog_scale)
        return cls(slopes, center, units.exog_scale > 0)

    def transform(self, batch: Batch) -> Batch:
        """Return the rest, without regressors."""
        if not batch.exog.shape[1]:
            return batch
        rest = batch.values - self._by_column(Targets(batch, None, batch.end)).sum(1)
        return replace(batch, values=rest, exog=batch.exog[:, :0])

    def inverse_transform(self, estimate: Estimate, targets: Targets) -> Estimate:
        """Add the effect, which is NaN where a regressor is missing ahead."""
        return estimate.mapped(1.0, self._by_column(targets).sum(axis=1))

    def effects(self, baseline: Floats, targets: Targets) -> Floats:
        """Measure each from zero, and give the holidays none."""
        from_zero = self._by_column(targets) + self.slopes * self.center * self.counts
        return np.hstack([from_zero, np.zeros_like(baseline)[:, None]])

    def _by_column(self, targets: Targets) -> Floats:
        exog = targets.dates.exog
        if targets.future is None:
            exog = np.where(np.isnan(exog), self.center, exog)
        return np.where(self.counts, self.slopes * (exog - self.center), 0.0)


def _less_slot_means(data: Floats, weights: Floats, slots: Ints, sp: int) -> Floats:
    slots = np.broadcast_to(slots[:, None], data.shape)
    weights = weights * ~np.isnan(data)
    sums = sums_by_position(weights * np.nan_to_num(data), slots, sp)
    means = ratio(sums, sums_by_position(weights, slots, sp))
    return data - np.take_along_axis(means, slots, axis=2)


def _regress(
    data: Floats, recency: Floats, sp: int, least: Floats
) -> tuple[Floats, Floats]:
    """Regress the last column on the others; return the slopes and the squared errors.

    The slopes shrink by ``1 - 1 / F``, so regressors that explain nothing add no noise.
    A column whose square is below its `least` was all season or level, and gets none.
    """
    weights, rows = recency * ~np.isnan(data[:, -1]), np.nan_to_num(data)
    rows *= (np.vecdot(rows**2, weights[:, None]) > least)[..., None]
    gram = (rows * weights[:, None]) @ rows.mT
    factor = inverse_factor(gram[:, :-1, :-1])
    projection = factor @ gram[:, :-1, -1:]
    explained, rank = (projection**2).sum(axis=(1, 2)), independent(factor).sum(axis=1)
    unexplained = np.maximum(gram[:, -1, -1] - explained, 0.0)
    dof = ratio(weights.sum(axis=1) ** 2, np.vecdot(weights, weights)) - sp - rank
    inverse_f = ratio(rank * unexplained, (dof > 0.5) * dof * explained, 1.0)
    kept = np.maximum(1 - inverse_f, 0.0)
    return (factor.mT @ projection)[..., 0] * kept[:, None], unexplained
