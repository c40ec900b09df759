"""The smoother of format 2."""

from dataclasses import replace
from typing import Self

import numpy as np

from skur._algebra.arrays import Floats, count_true, ratio
from skur._algebra.ridge import solve_ridge
from skur._averager.members.member import StepChunk, Validation
from skur._averager.members.smoother_rows import (
    JITTER,
    SmootherRows,
    _with_zero_constant,
    _without_each_fold,
)
from skur._legacy.smoother2 import Smoother2

_OUTLIER = 1.5  # mean errors


class Smoother1(Smoother2):
    """Its targets were winsorized."""

    version = "smoother 1"

    @classmethod
    def fit(cls, chunk: StepChunk, overlap: Floats) -> tuple[Self, Validation | None]:
        """Fit as today, and then put in the coefficients of winsorized targets."""
        member, validation = super().fit(chunk, overlap)
        assert validation is not None
        coefficients, forecasts = cls._solve(chunk.smoother_rows, chunk.data.n_origins)
        member = replace(member, coefficients=coefficients)
        return member, replace(validation, forecasts=forecasts)

    @staticmethod
    def _solve(rows: SmootherRows, n_origins: int) -> tuple[Floats, Floats]:
        misses, ridge = rows.pilot_fit()
        usual = ratio(
            np.vecdot(np.abs(misses), 1 / rows.root_weights), count_true(rows.is_usable)
        )
        bound = _OUTLIER * usual[..., None] * rows.root_weights
        excess, products = misses - np.clip(misses, -bound, bound), []
        for at in rows.folds:
            own = np.vecdot(rows.by_step[:, :, 1:, at], excess[:, :, None, at])
            products.append(np.dstack([own, excess[..., at] @ rows.shared[..., at].mT]))
        crosses = rows.grams[..., 0, 1:] - np.stack(products)
        grams = _without_each_fold(rows.grams[..., 1:-1, 1:-1])
        crosses = _without_each_fold(crosses[..., :-1])
        solutions = solve_ridge(grams, crosses, ridge, JITTER)
        *by_fold, of_all_rows = _with_zero_constant(solutions)
        return of_all_rows, rows.forecasts(by_fold, n_origins)
