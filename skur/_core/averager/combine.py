"""The members' weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skur._core.algebra.arrays import (
    Bools,
    Floats,
    Ints,
    ahead,
    count_true,
    ratio,
    weighted_sum,
)
from skur._core.averager.inputs.features import SmoothedFeatures
from skur._core.averager.members.lags.families import LagFamilies
from skur._core.averager.members.member import ByStep, Member, Steps

_MOST_CORRELATION = 0.99


@dataclass(frozen=True)
class Errors:
    """The errors of a forecast at S steps, from each of T origins."""

    values: Floats  # (B, S, T), zero where not `known`
    known: Bools
    steps: Ints
    borrowed_sd: Floats | float = 0.0  # (B, S): their size, as a pool suggests it

    @classmethod
    def of(cls, values: Floats, steps: Ints) -> "Errors":
        """Wrap errors that are NaN where unknown."""
        known = np.isfinite(values)
        return cls(np.where(known, values, 0.0), known, steps)

    @cached_property
    def overlap(self) -> Floats:
        """How many neighbours are worth one independent error: (B, S).

        That is ``(1 + r) / (1 - r)`` for their correlation r, and at most the step.
        """
        values = self.values
        neighbours = np.vecdot(values[..., 1:], values[..., :-1])
        r = ratio(neighbours, np.vecdot(values, values)).clip(0.0, _MOST_CORRELATION)
        return np.minimum((1 + r) / (1 - r), self.steps)

    def combined_with(
        self,
        others: Floats,
        prior: Floats | float,
        prior_sd: Floats | float,
        huber_bound: float,
        stride: int = 1,
    ) -> tuple[Floats, "Errors"]:
        """Return the (B, S) weight of a forecast that errs by `others`, and new errors.

        The weight that would have done best (Bates and Granger 1969) is a least squares
        slope, here under Huber weights. It is shrunk toward a normal prior. The other
        forecast may have only every `stride`-th origin.
        """
        both = self.known & ~np.isnan(others)
        own, count = self.values * both, count_true(both)
        gain = np.where(both, own - others, 0.0)
        size = np.sqrt(own**2 + (own - gain) ** 2)
        bound = huber_bound * ratio(size.sum(axis=-1), count)[..., None]
        weights = bound / np.maximum(size, bound + 1e-300)
        weighted = weights * gain
        apart, along = np.vecdot(weighted, gain), np.vecdot(weighted, own)
        best = np.clip(ratio(along, apart), 0.0, 1.0)
        left = np.vecdot(weights, (own - best[..., None] * gain) ** 2)
        evidence = prior_sd**2 * apart * count / np.maximum(self.overlap / stride, 1)
        evidence *= count > 1  # a slope fits one error exactly, which proves nothing
        weight = prior + (best - prior) * ratio(evidence, evidence + left)
        values = self.values - weight[..., None] * gain
        if stride > 1:  # the other origins would have gained as much
            left = ratio(np.vecdot(np.abs(values), both), np.abs(own).sum(axis=-1), 1.0)
            values *= np.where(both, 1.0, left[..., None])
        return weight, replace(self, values=values)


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
