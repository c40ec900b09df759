"""The members' weights, and their weighted forecast."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ahead, weighted_sum
from skur._core.averager.combine.weights import Errors
from skur._core.averager.inputs.by_step import ByStep
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.members.lags.families import LagFamilies
from skur._core.averager.members.member import Member, Steps


@dataclass(frozen=True)
class Combination(ByStep):
    """``forecast = lags + sum_i weight_i (member_i - lags)``."""

    version = "combination 1"
    index_optimism = 4.0  # rows' worth of error that each fitted seasonal index hides
    huber_bound = 2.0  # mean errors, beyond which a date counts less

    members: tuple[Member, ...]
    weights: Floats  # (B, S, M)

    @classmethod
    def fit(
        cls, lags: LagFamilies, kinds: tuple[type[Member], ...], steps: Steps
    ) -> tuple[Self, Errors]:
        """Take in one member after another, by the errors of the combination so far."""
        data = steps.data
        z = data.features.window.z[:, -data.n_origins :]
        known = ahead(~np.isnan(z), steps.values)
        actual = np.where(known, ahead(z, steps.values), np.nan)

        # The lag families' errors are in the sample, which flatters their indices.
        n_values = np.maximum(data.validation.observed.sum(axis=1, keepdims=True), 1)
        optimism = np.sqrt(1 + cls.index_optimism * lags.season.n_fitted / n_values)
        misses = actual - data.scaler.apply(lags.past(data.validation, steps.places))
        errors = Errors.of(misses * optimism[..., None], steps.values)

        members, overlap = [], errors.overlap
        weights = np.zeros((*overlap.shape, len(kinds)))
        for place, kind in enumerate(kinds):
            member, found = kind.fit(steps, overlap)
            members.append(member)
            if found is not None:
                weight, errors = errors.combined_with(
                    actual - found.past,
                    found.prior,
                    found.prior_sd,
                    cls.huber_bound,
                    found.stride,
                )
                weights *= 1 - weight[..., None]
                weights[..., place] = weight
                borrowed = np.maximum(errors.borrowed_sd, found.borrowed_sd)
                errors = replace(errors, borrowed_sd=borrowed)
        return cls(tuple(members), weights), errors

    def forecasts(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Return each member's forecast of z, or NaN: (B, S, T, M)."""
        found = np.full((*clocks[:, 0].shape, len(self.members)), np.nan)
        for place in np.flatnonzero(self.weights.any(axis=(0, 1))):
            found[..., place] = self.members[place].forecast(features, origins, clocks)
        return found

    def combine(self, lags: Floats, members: Floats) -> tuple[Floats, Floats]:
        """Return the weight left to (B, N) forecasts by the lags, and their amendment.

        The lags stand in for any of the (B, N, M) members that is NaN.
        """
        weights = self.weights * ~np.isnan(members)
        amendment = weighted_sum(weights, members - lags[..., None], axis=-1)
        return 1 - weights.sum(axis=-1), amendment
