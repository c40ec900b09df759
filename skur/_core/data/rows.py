"""The rows of each regression, as views on the sample.

The regressor vector of order k at origin j is

    w_j = (exogenous, deterministic, x_j, dx_j, ..., dx_{j-k+2})

and the target is ``x_{j+h} - x_j``. Differences span the same space as the paper's
lags and are far better conditioned. A lower order drops trailing columns. Under an
imposed unit root the column x_j holds zeros, and the solver leaves it out.
"""

from dataclasses import dataclass

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, Ints, ahead, chunks, windows
from skur._core.algebra.linalg import packed_zeros
from skur._core.data.standardized import Sample

_BUDGET = 2**21


@dataclass(frozen=True)
class Rows:
    """Blocks of columns, not yet copied side by side, and the origins that count."""

    own: tuple[Floats, ...]  # (B, S, c, T): columns that differ by step
    shared: tuple[Floats, ...]  # (B, 1, c, T): the columns after them
    origins: Bools  # (B, S, T)

    @property
    def width(self) -> int:
        """The number of columns."""
        return sum(block.shape[2] for block in self.own + self.shared)

    @property
    def target(self) -> Floats:
        """The first column: (B, S, T)."""
        return self.own[0][:, :, 0]

    def regressors(self, dates: slice) -> Floats:
        """Return the columns after the target, at the first step: (B, m, dates)."""
        blocks = self.own[1:] + self.shared
        return np.concatenate([block[:, 0, :, dates] for block in blocks], axis=1)

    def at(self, dates: Ints, width: int) -> Floats:
        """Return the first columns at (B, G, r) dates: (B, S, G, r, width), packed."""
        n_series, n_steps, _ = self.origins.shape
        series = np.arange(n_series)[:, None, None]
        out = packed_zeros((n_series, n_steps, *dates.shape[1:], width))
        column = 0
        for block in self.own + self.shared:
            found = block[series, :, : width - column, dates].transpose(0, 3, 1, 2, 4)
            out[..., column : column + found.shape[-1]] = found
            column += found.shape[-1]
        return out


def direct_rows(sample: Sample, steps: Ints) -> Rows:
    """Return (target, w_j), with the exogenous columns of the target date."""
    exog = ahead(sample.exog, steps).swapaxes(1, 2)
    own = (_target(sample, steps), exog)
    return Rows(own, _shared_blocks(sample), sample.direct_origins(steps))


def path_rows(sample: Sample, steps: Ints) -> Rows:
    """Return (target, exogenous at j+H, ..., at j+2, the one-step w_j).

    These are all the inputs of a plug-in forecast from origin j.
    """
    leads = windows(sample.exog, 1, int(steps[-1]))
    exog = [leads[:, None, :, lead] for lead in reversed(range(leads.shape[2]))]
    shared = (*exog, *_shared_blocks(sample))
    return Rows((_target(sample, steps),), shared, sample.path_origins(steps))


def overlap_rows(sample: Sample, steps: Ints, ma_weights: Floats) -> Rows:
    """Return ``z_j = sum_{i<h} b_i w_{j+i}``, for weights b of shape (B, H)."""
    exog = _smooth(sample.exog, steps, ma_weights)
    for index, step in enumerate(steps if sample.n_exog else ()):
        exog[:, index] = windows(exog[:, index], step, 1)[:, :, 0]
    deterministic, level, change = (
        _smooth(columns, steps, ma_weights)
        for columns in (sample.deterministic, _level(sample), sample.change[:, None])
    )
    own = (exog, deterministic, level, _lags(change[:, :, 0], sample.max_order))
    return Rows(own, (), sample.overlap_origins(steps))


def regressor_vector(exog: Floats, deterministic: Floats, lags: Floats) -> Floats:
    """Assemble one w_j from its parts and x_j, x_{j-1}, ...: (B, m)."""
    return np.hstack([exog, deterministic, lags[:, :1], lags[:, :-1] - lags[:, 1:]])


def on_path_inputs(sample: Sample, direct: Floats, steps: Ints) -> Floats:
    """Rewrite (B, S, K, m) direct coefficients on the inputs of `path_rows`."""
    n_exog, horizon = sample.n_exog, int(steps[-1])
    if not n_exog:
        return direct
    is_target = steps[:, None] == np.arange(horizon, 0, -1)
    leads = is_target[:, None, :, None] * direct[..., None, :n_exog]
    leads = leads.reshape(*direct.shape[:-1], horizon * n_exog)
    return np.concatenate([leads, direct[..., n_exog:]], axis=-1)


def lag_coefficients(coefficients: Floats, max_order: int) -> Floats:
    """Turn coefficients on w_j into those of x_j, x_{j-1}, ... in the levels.

    (..., m) -> (..., max_order).
    """
    own = coefficients[..., -max_order:]
    lags = -own
    lags[..., 0] = 1.0 + own[..., 0]
    lags[..., :-1] += own[..., 1:]
    return lags


def _target(sample: Sample, steps: Ints) -> Floats:
    return (ahead(sample.level, steps) - sample.level[:, None])[:, :, None]


def _level(sample: Sample) -> Floats:
    return sample.level[:, None] * (not sample.terms.unit_root)


def _lags(change: Floats, max_order: int) -> Floats:
    return windows(change, 2 - max_order, max_order - 1)[..., ::-1, :]


def _shared_blocks(sample: Sample) -> tuple[Floats, ...]:
    lags = _lags(sample.change, sample.max_order)
    return sample.deterministic[:, None], _level(sample)[:, None], lags[:, None]


def _smooth(columns: Floats, steps: Ints, weights: Floats) -> Floats:
    """Return ``sum_{i<h} weights[i] * columns[j+i]``: (B, c, T) -> (B, S, c, T)."""
    n_series, n_columns, n_dates = columns.shape
    out = np.empty((n_series, n_columns, len(steps), n_dates))
    if n_columns:
        horizon = int(steps[-1])
        filters = weights[:, None, None, :horizon] * (
            np.arange(horizon) < steps[:, None]
        )
        later = windows(columns, 0, horizon)
        for dates in chunks(n_dates, n_series * n_columns * horizon, _BUDGET):
            np.matmul(filters, later[..., dates].copy(), out=out[..., dates])
    return out.swapaxes(1, 2)
