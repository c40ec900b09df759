"""The smoother's regression, solved from the pooled sums of many series."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._algebra.arrays import Floats, Ints, ratio
from skur._algebra.ridge import solve_ridge
from skur._algebra.smoothing import evenness, known_mean
from skur._averager.inputs.features import SmoothedFeatures
from skur._averager.inputs.training import SMOOTHER_SUMS, Sums, Training
from skur._averager.inputs.window import Window
from skur._averager.members.member import ByStep, Member, StepChunk, Validation
from skur._averager.members.smoother import forecast_with
from skur._averager.members.smoother_rows import JITTER, N_FOLDS

# The names of two more pooled sums.
_SQUARED_WEIGHTS = "weights 1"  # for the effective number of rows at each step
_NOISE = "noise 1"  # for the panel's usual ratio of a series' change to its mean


@dataclass(frozen=True)
class PooledSmoother(ByStep, Member):
    """A member that is a global model (Montero-Manso and Hyndman 2021).

    A strong season needs other coefficients than a weak one. So the sums are kept in
    groups by seasonal irregularity, and each series mostly uses the groups nearest it.
    """

    version = "pooled smoother 1"
    # The prior of its weight. If that is higher, a series unlike the others is forecast
    # as they are. If it is lower, a short series gains little from the pool.
    largest_prior = 0.85  # the prior mean on a very short series
    half_prior_rows = 150.0  # the length at which that mean is halved
    prior_sd = 0.12
    half_trust_rows = 100.0  # with so many rows of other series, the prior is halved
    # See `_membership`. Fewer groups mix strong seasons with weak ones, and more leave
    # each with few series.
    group_centers = (-2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)
    # The weight of the groups that a series does not belong to. With less, a series
    # alone in its group has no pool. With more, a large group drowns a small one.
    other_groups_weight = 0.002
    # With so many changes, a series has a quarter of its weight. With fewer, series
    # that hardly move sway the pool. With more, short series add little to it.
    few_changes = 10

    coefficients: Floats  # (B, S, m)

    @classmethod
    def pooled_sums(cls, data: Training, steps: Ints) -> Sums:
        """Add up the regression rows of each step by group, and the noise's size."""
        membership = cls._membership(data.window)
        weight = cls._series_weight(data.window)
        sums = {data.pool.key(_NOISE): _noise_sums(data, weight)}
        for chunk in StepChunk.split(data, steps[steps < data.n_dates]):
            by_series = chunk.smoother_rows.grams.sum(axis=0)
            grams = np.tensordot((membership * weight).T, by_series, axes=1)
            squares = (membership * weight**2).T @ by_series[..., -1, -1]
            for place, step in enumerate(chunk.steps.tolist()):
                if grams[:, place].any():
                    sums[data.pool.key(SMOOTHER_SUMS, step)] = grams[:, place].copy()
                    sums[data.pool.key(_SQUARED_WEIGHTS, step)] = squares[
                        :, place
                    ].copy()
        return Sums(sums)

    @classmethod
    def fit(cls, chunk: StepChunk, overlap: Floats) -> tuple[Self, Validation | None]:
        """Solve the pooled sums of the series that resemble each one.

        The prior weight grows with the rows of other series, and falls with its own.
        """
        grams = _pooled_by_step(chunk, SMOOTHER_SUMS)
        squared_weights = _pooled_by_step(chunk, _SQUARED_WEIGHTS)
        if grams is None or squared_weights is None:
            return cls(np.empty((*overlap.shape, 0))), None
        rows, data, window = chunk.smoother_rows, chunk.data, chunk.data.window
        membership = cls._membership(window)
        group_weights = membership + cls.other_groups_weight
        gram = np.tensordot(group_weights, grams, axes=1)
        total_weight, cross = gram[..., -1, -1], gram[..., 0, 1:]
        # Rows of unequal weight w are worth (sum w)^2 / sum w^2 rows of equal weight.
        rows_per_weight = ratio(total_weight, group_weights @ squared_weights)
        penalty = rows.full_penalty(gram, total_weight * rows_per_weight)
        coefficients = solve_ridge(gram[..., 1:, 1:], cross, penalty, JITTER)

        own_share = np.vecdot(membership, group_weights)[:, None]
        own_share = own_share * cls._series_weight(window)
        own_weight = own_share * rows.grams[..., -1, -1].sum(axis=0)
        n_other_rows = np.maximum(total_weight - own_weight, 0.0) * rows_per_weight
        trust = n_other_rows / (n_other_rows + cls.half_trust_rows)

        unexplained = np.maximum(gram[..., 0, 0] - np.vecdot(coefficients, cross), 0.0)
        pooled_sd = np.sqrt(ratio(unexplained, total_weight)) * _usual_unit(data)
        pooled_sd = np.where(trust > 0, pooled_sd, 0.0)

        # The seasonal profiles mean nothing before a series has two cycles.
        least_length = max(2 * min(window.periods, default=0), 3)
        trust = np.where(window.n_observed >= least_length, trust, 0.0)
        length_discount = 1 + window.n_observed / cls.half_prior_rows
        validation = Validation(
            forecasts=rows.forecasts([coefficients] * N_FOLDS, data.n_origins),
            prior=trust * cls.largest_prior / length_discount,
            prior_sd=trust * cls.prior_sd,
            pooled_sd=pooled_sd,
        )
        return cls(coefficients), validation

    def forecast(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Add the predicted change to the level at each origin: (B, S, T)."""
        return forecast_with(self.coefficients, features, origins, clocks)

    @classmethod
    def _membership(cls, window: Window) -> Floats:
        """Share each series between the two groups nearest to it: (B, groups).

        Groups differ in seasonal irregularity: the logarithm of the mean change over
        the shortest season, against that over a quarter of the season.
        """
        if not window.periods:
            return np.ones((len(window.z), 1))
        period, centers = window.periods[0], np.array(cls.group_centers)
        over_cycle = known_mean(np.abs(window.change(period)))
        over_quarter = known_mean(np.abs(window.change(-(-period // 4))))
        relative = np.where(over_cycle > 0, ratio(over_cycle, over_quarter, 1.0), 1.0)
        irregularity = np.log(relative).clip(centers[0], centers[-1])
        spacing = centers[1] - centers[0]
        return np.maximum(1 - np.abs(irregularity - centers) / spacing, 0.0)

    @classmethod
    def _series_weight(cls, window: Window) -> Floats:
        """Weight each series in the pool by how evenly and often it changes: (B, 1).

        Normal noise gives 0.4. One wild value, a constant or a few values give about 0.
        """
        changes = window.change(window.cycle)
        n_changes = np.count_nonzero(np.nan_to_num(changes), axis=1, keepdims=True)
        return (evenness(changes) * n_changes / (n_changes + cls.few_changes)) ** 2


def _noise_sums(data: Training, series_weight: Floats) -> Floats:
    """Sum the positive series' weights, and their weighted ``log(unit / mean)``."""
    mean = data.scaler.positive_mean
    weights = np.where(mean > 0, series_weight, 0.0)
    log_noise = -np.log(np.where(mean > 0, mean, 1.0))
    return np.array([weights.sum(), (weights * log_noise).sum()])


def _usual_unit(data: Training) -> Floats | float:
    """Return the typical change that the pool suggests for each series' mean: (B, 1).

    The result is in the series' own unit, and is zero where the pool suggests nothing.
    """
    sums = data.pool.get(_NOISE)
    if sums is None or not sums[0]:
        return 0.0
    total_weight, weighted_logs = sums
    return data.scaler.positive_mean * np.exp(weighted_logs / total_weight)


def _pooled_by_step(chunk: StepChunk, name: str) -> Floats | None:
    """Stack the pooled sums of a chunk's steps as (groups, S, ...), or return None.

    A step that has no sums gets zeros. None means that no step has any.
    """
    by_step = [chunk.data.pool.get(name, step) for step in chunk.steps.tolist()]
    present = [sums for sums in by_step if sums is not None]
    if not present:
        return None
    zeros = np.zeros_like(present[0])
    return np.stack([zeros if sums is None else sums for sums in by_step], axis=1)
