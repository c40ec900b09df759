"""A forecast written out as one equation in the levels and the data's units."""

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ratio, weighted_sum
from skur._core.criteria.candidates import Candidates
from skur._core.criteria.ranking import DIRECT, PLUGIN
from skur._core.data.batch import Batch, Future
from skur._core.data.rows import lag_coefficients
from skur._core.data.standardized import Sample
from skur._core.forecasts.contract import Equations
from skur._core.predictors.iteration import Iterated, iterate


def weighted_equations(
    candidates: Candidates, shares: Floats, history: Batch, future: Future
) -> Equations:
    """Sum the candidates' coefficients by their (B, S, 2, K) shares."""
    sample, steps, n_exog = (
        candidates.sample,
        candidates.steps,
        candidates.sample.n_exog,
    )
    plugin, exog = _plugin(candidates, shares[:, :, PLUGIN])
    direct = _direct(candidates, shares[:, :, DIRECT])
    exog[:, np.arange(len(steps)), :, steps - 1] += direct[..., :n_exog].swapaxes(0, 1)
    gain = np.zeros(shares.shape[:2])
    if (slip := history.slip(sample.terms.sp, future)).any():
        gain = _slip_on_the_way(candidates, shares, history.end, slip)
    return _in_levels(sample, steps, plugin + direct, exog, gain)


def one_step_standard_errors(candidates: Candidates, shares: Floats) -> Equations:
    """Return those of the one-step equation of each series' chosen order: S is 1.

    The coefficients have the covariance ``s2 F'F``, and the equation is linear in them.
    So each row of ``s F`` is an independent error, and their squares add.
    """
    sample, one_step = candidates.sample, candidates.one_step
    chosen, width = shares[:, 0].sum(axis=1), sample.width(sample.max_order)
    errors = np.zeros((len(chosen), width, width))
    for fit in one_step.fits:
        size, share = fit.factor.shape[-1], chosen[:, fit.places, None, None]
        errors[:, :size, :size] += weighted_sum(share, fit.factor[:, 0], axis=1)
    errors *= np.sqrt(weighted_sum(chosen, one_step.variance, axis=1))[:, None, None]
    steps, exog = np.ones(width, np.int64), errors[..., : sample.n_exog, None]
    parts = _in_levels(sample, steps, errors, exog, np.zeros(errors.shape[:2]))
    lags = parts.lags - np.eye(1, sample.max_order)  # x_j enters with a 1 that is known
    lags, deterministic, exog = (
        np.hypot.reduce(part, axis=1, keepdims=True, initial=0.0)
        for part in (lags, parts.deterministic, parts.exog)
    )
    return Equations(lags, deterministic, exog, parts.names)


def _in_levels(
    sample: Sample, steps: Ints, coefficients: Floats, exog: Floats, gain: Floats
) -> Equations:
    """Convert (B, S, m) coefficients on w, (B, S, q, H) on X, and a (B, S) constant."""
    terms, units, level = sample.terms, sample.units, sample.width(0)
    exog = exog * ratio(units.scale[..., None], units.exog_scale)[:, None]
    after_origin = coefficients[..., sample.n_exog : level] * units.scale[..., None]
    deterministic = np.stack(
        [after_origin[:, s] @ terms.shift(1 - step) for s, step in enumerate(steps)], 1
    )
    offset = coefficients[..., level] * units.center - gain * units.scale
    offset += (exog * units.exog_center[:, None]).sum(axis=(2, 3))
    deterministic -= offset[..., None] * terms.intercept
    lags = lag_coefficients(coefficients, sample.max_order)
    return Equations(lags, deterministic, exog, terms.names)


def _plugin(candidates: Candidates, shares: Floats) -> tuple[Floats, Floats]:
    """Sum p(h, k) over the orders: (B, S, m), and for X at each step (B, S, q, H).

    X at step t acts on step h as X at step 1 does on step h - t + 1.
    """
    sample, steps = candidates.sample, candidates.steps
    every_step = np.arange(1, steps[-1] + 1)
    total = np.zeros((*shares.shape[:2], sample.width(sample.max_order)))
    exog = np.zeros((*shares.shape[:2], sample.n_exog, len(every_step)))
    for index in np.flatnonzero(shares.any(axis=(0, 1))):
        model = candidates.one_step.coefficients[:, [index]]
        by_step = Iterated(sample, model, every_step).coefficients()[:, :, 0]
        share = shares[:, :, index, None]
        total += share * np.where(share > 0, by_step[:, steps - 1], 0.0)
        if sample.n_exog:
            age = steps[:, None] - every_step
            response = by_step[..., : sample.n_exog][:, age].mT
            acts = (share > 0)[..., None] & (age >= 0)[:, None]
            exog += share[..., None] * np.where(acts, response, 0.0)
    return total, exog


def _direct(candidates: Candidates, shares: Floats) -> Floats:
    """Sum d(h, k) over the orders: (B, S, K) -> (B, S, m)."""
    n_series, n_direct, *rest = candidates.direct.shape
    unfitted = np.full((n_series, shares.shape[1] - n_direct, *rest), np.nan)
    direct = np.concatenate([candidates.direct, unfitted], axis=1)
    return weighted_sum(shares[..., None], direct, axis=2)


def _slip_on_the_way(
    candidates: Candidates, shares: Floats, end: Ints, slip: Ints
) -> Floats:
    """Return what plug-in gains because earlier steps slip less than the last: (B, S).

    The equation reads its dummies at the target date alone, and would miss this.
    """
    sample, steps = candidates.sample, candidates.steps
    models = candidates.one_step.coefficients.mT[:, sample.n_exog :]
    positions = end[:, None] + np.arange(1, slip.shape[1] + 1)

    def moves(slip: Ints) -> Floats:
        columns = sample.terms.columns(positions, slip).mT[..., None]
        first = np.zeros((*models.shape[:2], 1))
        first[:, : columns.shape[2]] = columns[:, 0]
        path = np.stack([move for _, move in iterate(models, first, columns, 0)], 1)
        return weighted_sum(shares[:, :, PLUGIN], path[:, steps - 1], axis=2)

    gain = moves(slip)
    for last in np.unique(slip):
        gain -= np.where(slip[:, steps - 1] == last, moves(last), 0.0)
    return gain
