"""The smoother's regression, solved from the sums of many series."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ratio
from skur._core.algebra.smoothing import evenness, known_mean
from skur._core.averager.inputs.training import ROWS, Sums, Training
from skur._core.averager.inputs.window import Window
from skur._core.averager.members.member import Steps, Validation
from skur._core.averager.members.smoother import Smoother
from skur._core.averager.members.smoother_rows import N_FOLDS, ridge_solution

WEIGHTS, NOISE = "weights 1", "noise 1"


@dataclass(frozen=True)
class PooledSmoother(Smoother):
    """A global model (Montero-Manso and Hyndman 2021) of series of like regularity."""

    version = "pooled smoother 1"
    largest_prior = 0.85  # its prior weight on a short series
    half_prior_rows = 150.0  # the length at which it has half of that
    prior_sd = 0.12
    half_trust_rows = 100.0  # of other series, at which the weight is halved
    nodes = (-2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)  # see `_likeness`
    unlike_weight = 0.002  # of series at other nodes
    few_changes = 10

    @classmethod
    def lend(cls, data: Training, steps: Ints) -> Sums:
        """Add up the rows of each step by node, and the size of the noise."""
        window, scaler, key = data.features.window, data.scaler, data.pool.key
        likeness, steadiness = cls._likeness(window), cls._steadiness(window)
        positive = scaler.series_type.never_negative & (scaler.mean > 0)
        logs = -np.log(np.where(positive, scaler.mean, 1.0))
        weights = positive * steadiness
        sums = {key(NOISE): np.array([weights.sum(), (weights * logs).sum()])}
        for some in Steps.chunks(data, steps[steps < data.n_dates]):
            total = some.rows.grams.sum(axis=0)
            rows = np.tensordot((likeness * steadiness).T, total, axes=1)
            squares = (likeness * steadiness**2).T @ total[..., -1, -1]
            for index, step in enumerate(some.values.tolist()):
                if rows[:, index].any():
                    sums[key(ROWS, step)] = rows[:, index].copy()
                    sums[key(WEIGHTS, step)] = squares[:, index].copy()
        return Sums(sums)

    @classmethod
    def fit(cls, steps: Steps, overlap: Floats) -> tuple[Self, Validation | None]:
        """Solve the sums of series like each one. Trust grows with the others' rows."""
        rows, data, window = steps.rows, steps.data, steps.data.features.window
        sums, squared_weights = _by_step(steps, ROWS), _by_step(steps, WEIGHTS)
        if sums is None or squared_weights is None:
            return cls(np.zeros_like(rows.grams[0, ..., 0, 1:])), None
        likeness = cls._likeness(window)
        wanted = likeness + cls.unlike_weight
        gram = np.tensordot(wanted, sums, axes=1)
        total, cross = gram[..., -1, -1], gram[..., 0, 1:]
        # Rows of unequal weight w are worth (sum w)^2 / sum w^2 of equal weight.
        per_weight = ratio(total, wanted @ squared_weights)
        ridge = rows.ridge_of(gram, total * per_weight)
        solved = ridge_solution(gram[..., 1:, 1:], cross, ridge)

        own = np.vecdot(likeness, wanted)[:, None] * cls._steadiness(window)
        others = total - own * rows.grams[..., -1, -1].sum(axis=0)
        others = np.maximum(others, 0.0) * per_weight
        trust, n = others / (others + cls.half_trust_rows), window.n_observed
        unexplained = np.maximum(gram[..., 0, 0] - np.vecdot(solved, cross), 0.0)
        sd = np.sqrt(ratio(unexplained, total)) * _usual_unit(data) * (trust > 0)
        trust = trust * (n >= max(2 * min(window.periods, default=0), 3))
        prior = trust * cls.largest_prior / (1 + n / cls.half_prior_rows)
        past = rows.forecasts([solved] * N_FOLDS, data.n_origins)
        return cls(solved), Validation(past, prior, trust * cls.prior_sd, sd)

    @classmethod
    def _likeness(cls, window: Window) -> Floats:
        """Share each series between the two nodes nearest its regularity: (B, nodes).

        That is the logarithm of its change over the shortest season, against that over
        a quarter of it. A strong season needs other coefficients than a weak one.
        """
        if not window.periods:
            return np.ones((len(window.z), 1))
        sp, nodes = window.periods[0], np.array(cls.nodes)
        whole, part = (
            known_mean(np.abs(window.change(lag))) for lag in (sp, -(-sp // 4))
        )
        regularity = np.log(np.maximum(ratio(whole, part * (whole > 0), 1.0), 1e-9))
        distance = np.abs(np.clip(regularity, nodes[0], nodes[-1]) - nodes)
        return np.maximum(1 - distance / (nodes[1] - nodes[0]), 0.0)

    @classmethod
    def _steadiness(cls, window: Window) -> Floats:
        """Weight a series by how evenly it changes, and by its length: (B, 1).

        Normal noise gives 0.4. One wild value, a constant or a few values give about 0.
        """
        change = window.change(window.cycle)
        n_changes = np.count_nonzero(np.nan_to_num(change), axis=1, keepdims=True)
        return (evenness(change) * n_changes / (n_changes + cls.few_changes)) ** 2


def _usual_unit(data: Training) -> Floats | float:
    """Return the unit that the panel suggests for such a mean, or zero: (B, 1)."""
    sums, scaler = data.pool.get(NOISE), data.scaler
    if sums is None or not sums[0]:
        return 0.0
    mean = scaler.series_type.never_negative * np.fmax(scaler.mean, 0.0)
    return mean * np.exp(sums[1] / sums[0])


def _by_step(steps: Steps, name: str) -> Floats | None:
    """Stack sums after their axis of nodes, with zeros for a step that has none."""
    found = [steps.data.pool.get(name, step) for step in steps.values.tolist()]
    example = next((sums for sums in found if sums is not None), None)
    if example is None:
        return None
    return np.stack([0 * example if each is None else each for each in found], axis=1)
