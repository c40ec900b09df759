"""A forecast written out as one equation in the levels and the data's units."""

import numpy as np

from skur._core.algebra.arrays import Floats, ratio, weighted_sum
from skur._core.criteria.candidates import Candidates
from skur._core.criteria.ranking import DIRECT, PLUGIN
from skur._core.data.rows import lag_coefficients, on_path_inputs
from skur._core.forecasts.contract import Equations
from skur._core.predictors.iteration import Iterated


def weighted_equations(candidates: Candidates, shares: Floats) -> Equations:
    """Sum the candidates' coefficients by their (B, S, 2, K) shares."""
    sample, steps = candidates.sample, candidates.steps
    terms, units, horizon = sample.terms, sample.units, int(steps[-1])
    coefficients = _plugin(candidates, shares[:, :, PLUGIN])
    coefficients = coefficients + _direct(candidates, shares[:, :, DIRECT])

    n_leads = horizon * sample.n_exog
    leads = coefficients[..., :n_leads].reshape(
        *shares.shape[:2], horizon, sample.n_exog
    )
    exog = (
        leads[:, :, ::-1].mT * ratio(units.scale[..., None], units.exog_scale)[:, None]
    )

    after_origin = (
        coefficients[..., n_leads : -sample.max_order] * units.scale[..., None]
    )
    deterministic = np.stack(
        [after_origin[:, s] @ terms.shift(1 - step) for s, step in enumerate(steps)], 1
    )
    offset = coefficients[..., -sample.max_order] * units.center
    offset += (exog * units.exog_center[:, None]).sum(axis=(2, 3))
    deterministic -= offset[..., None] * terms.intercept

    lags = lag_coefficients(coefficients, sample.max_order)
    return Equations(lags, deterministic, exog, terms.names)


def _plugin(candidates: Candidates, shares: Floats) -> Floats:
    """Sum p(h, k) over the orders: (B, S, K) -> (B, S, inputs)."""
    sample, steps = candidates.sample, candidates.steps
    total = np.zeros(1)
    for index in np.argwhere(shares.any(axis=(0, 1))):
        model = candidates.one_step.coefficients[:, index]
        iterated = Iterated(sample, model, steps).coefficients()
        total = total + weighted_sum(shares[:, :, index, None], iterated, axis=2)
    return total


def _direct(candidates: Candidates, shares: Floats) -> Floats:
    """Sum d(h, k) over the orders: (B, S, K) -> (B, S, inputs)."""
    n_series, n_direct, *rest = candidates.direct.shape
    unfitted = np.full((n_series, shares.shape[1] - n_direct, *rest), np.nan)
    direct = np.concatenate([candidates.direct, unfitted], axis=1)
    total = weighted_sum(shares[..., None], direct, axis=2)[:, :, None]
    return on_path_inputs(candidates.sample, total, candidates.steps)[:, :, 0]
