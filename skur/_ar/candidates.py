"""Every order by both methods: fitted, and scored by a criterion."""

from dataclasses import dataclass

import numpy as np

from skur._algebra.arrays import Bools, Floats, Ints
from skur._ar.ape import accumulated_errors
from skur._ar.least_squares import OneStep, direct_coefficients
from skur._ar.lengths import rows_to_fit, scorable
from skur._ar.mic import first_step_parts, mic_parts, noise_variance
from skur._ar.nested_orders import step_chunks
from skur._ar.ranking import DIRECT, PLUGIN
from skur._ar.standardized import Sample


@dataclass(frozen=True)
class Candidates:
    """The predictors to choose from. Scores are NaN at steps too long to score."""

    sample: Sample
    steps: Ints  # (S,), starting with 1
    one_step: OneStep
    direct: Floats  # (B, S', K, m), for the first S' steps
    scores: Floats  # (B, S, 2, K)
    residual: Floats | None = None  # (B, S, 2, K): v, under MIC
    trace: Floats | None = None  # (B, S, 2, K), under MIC

    @property
    def scored(self) -> Bools:
        """Which steps have scores: (B, S)."""
        return ~np.isnan(self.scores[:, :, DIRECT, 0])


def fit_candidates(
    sample: Sample, steps: Ints, criterion: str | None, c_n: Floats, all_direct: bool
) -> Candidates:
    """Fit and score. Steps without scores get direct fits only if `all_direct`."""
    one_step = OneStep.of(sample)
    scored = np.zeros((len(c_n), len(steps)), dtype=bool)
    if criterion:
        scored = scorable(sample, steps)
    n_scored = int(np.flatnonzero(scored.any(axis=0)).max(initial=-1)) + 1
    scores = np.full((*scored.shape, 2, len(sample.orders)), np.nan)
    residual = trace = None
    direct = [one_step.coefficients[:, None]]

    if criterion == "mic":
        residual, trace = scores.copy(), scores.copy()
        residual[:, :1], trace[:, :1] = first_step_parts(one_step)
        if n_scored > 1:
            parts = mic_parts(sample, one_step, steps[1:n_scored])
            residual[:, 1:n_scored], trace[:, 1:n_scored] = parts.residual, parts.trace
            direct.append(parts.direct)
        residual[~scored] = trace[~scored] = np.nan
        rate = noise_variance(one_step) * c_n
        scores = residual + trace * rate[:, None, None, None]
        scores[np.isnan(scores)] = np.inf  # an iteration that overflowed
    elif n_scored:
        scores[:, :n_scored] = accumulated_errors(sample, steps[:n_scored])
        scores[:, 0, PLUGIN] = scores[:, 0, DIRECT]  # whatever rounding says
    scores[~scored] = np.nan

    n_fitted = sum(part.shape[1] for part in direct)
    n_wanted = np.searchsorted(steps, sample.level.shape[1]) if all_direct else n_scored
    if all_direct and not rows_to_fit(sample, sample.orders[0]).all():
        n_wanted = len(steps)  # the naive forecast needs no rows, however far it looks
    for chunk in step_chunks(sample, n_fitted, int(n_wanted)):
        direct.append(direct_coefficients(sample, steps[chunk]))
    return Candidates(
        sample, steps, one_step, np.concatenate(direct, axis=1), scores, residual, trace
    )
