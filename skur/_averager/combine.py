"""The members' weights, from their past errors, and their weighted forecast."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skur._algebra.arrays import (
    Bools,
    Floats,
    Ints,
    ahead,
    count_true,
    ratio,
    weighted_sum,
)
from skur._algebra.ridge import huber_weights
from skur._algebra.smoothing import known_mean
from skur._averager.inputs.features import SmoothedFeatures
from skur._averager.members.lags.families import LagFamilies
from skur._averager.members.member import ByStep, Member, StepChunk

_MOST_CORRELATION = 0.99  # of neighbouring errors, so that 1 / (1 - r) stays finite


@dataclass(frozen=True)
class Errors:
    """The past errors of one forecast, at S steps from each of T origins."""

    values: Floats  # (B, S, T): zero where not `known`
    known: Bools
    steps: Ints
    pooled_sd: Floats | float = 0.0  # (B, S): the errors' size as a pool suggests it

    @classmethod
    def of(cls, values: Floats, steps: Ints) -> "Errors":
        """Wrap (B, S, T) errors that are NaN where unknown."""
        known = np.isfinite(values)
        return cls(np.where(known, values, 0.0), known, steps)

    @cached_property
    def overlap(self) -> Floats:
        """The number of neighbouring errors that are worth one independent: (B, S).

        It is ``(1 + r) / (1 - r)`` for their autocorrelation r, and at most the step.
        """
        values = self.values
        autocovariance = np.vecdot(values[..., 1:], values[..., :-1])
        r = ratio(autocovariance, np.vecdot(values, values))
        r = r.clip(0.0, _MOST_CORRELATION)
        return np.minimum((1 + r) / (1 - r), self.steps)

    def combined_with(
        self,
        other_errors: Floats,
        prior: Floats | float,
        prior_sd: Floats | float,
        huber_bound: float,
        stride: int = 1,
    ) -> tuple[Floats, "Errors"]:
        """Return the (B, S) weight of another forecast, and the errors of the mixture.

        The weight that would have done best (Bates and Granger 1969) is the slope of
        these errors on the difference between the two forecasts. That slope is fitted
        with Huber weights, at `huber_bound` mean errors, and shrunk toward a normal
        prior. The other forecast may exist only at every `stride`-th origin.
        """
        has_both = self.known & ~np.isnan(other_errors)
        n_shared = count_true(has_both)
        own = np.where(has_both, self.values, 0.0)
        gain = np.where(has_both, own - other_errors, 0.0)

        joint_size = np.sqrt(own**2 + (own - gain) ** 2)
        mean_size = ratio(joint_size.sum(axis=-1), n_shared)
        robustness = huber_weights(joint_size, huber_bound * mean_size[..., None])
        weighted_gain = robustness * gain
        gain_square = np.vecdot(weighted_gain, gain)
        best = ratio(np.vecdot(weighted_gain, own), gain_square).clip(0.0, 1.0)
        residual_square = np.vecdot(robustness, (own - best[..., None] * gain) ** 2)

        overlap = np.maximum(self.overlap / stride, 1)
        evidence = prior_sd**2 * gain_square * n_shared / overlap
        # A slope fits a single error exactly, which proves nothing.
        evidence = np.where(n_shared > 1, evidence, 0.0)
        weight = prior + (best - prior) * ratio(evidence, evidence + residual_square)

        mixed = self.values - weight[..., None] * gain
        if stride > 1:  # the origins in between are taken to gain in proportion
            size_after = np.vecdot(np.abs(mixed), has_both)
            shrinkage = ratio(size_after, np.abs(own).sum(axis=-1), 1.0)
            mixed *= np.where(has_both, 1.0, shrinkage[..., None])
        return weight, replace(self, values=mixed)


@dataclass(frozen=True)
class Combination(ByStep):
    """The fitted members and their weights.

    The forecast is ``lags + sum_i weight_i (member_i - lags)``, where `lags` is the
    forecast of the lag families.
    """

    version = "combination 1"
    # Each fitted seasonal index hides so many rows' worth of error. With less, the lag
    # families get weight for fitting noise. With more, they lose it on a clear season.
    index_optimism = 4.0
    # Beyond so many mean errors, a date counts less. A lower bound ignores the peaks at
    # which members differ, and under a higher one a few outliers set the weights.
    huber_bound = 2.0

    members: tuple[Member, ...]
    weights: Floats  # (B, S, M)
    disagreements: Floats  # (B, S, M): mean squared differences from the lag families

    @classmethod
    def fit(
        cls, lags: LagFamilies, kinds: tuple[type[Member], ...], chunk: StepChunk
    ) -> tuple[Self, Errors]:
        """Return the combination, and its errors in the validation window.

        It starts as the lag families alone. Each next member is weighted against the
        combination so far, and the earlier members give way in proportion.
        """
        z = chunk.data.window.z[:, -chunk.data.n_origins :]
        has_target = ahead(~np.isnan(z), chunk.steps)
        actual = np.where(has_target, ahead(z, chunk.steps), np.nan)
        by_lags = chunk.data.scaler.apply(
            lags.past(chunk.data.validation, chunk.places)
        )
        errors = cls._errors_of_lags(lags, actual - by_lags, chunk)

        members, overlap = [], errors.overlap
        weights, disagreements = np.zeros((2, *overlap.shape, len(kinds)))
        for place, kind in enumerate(kinds):
            member, validation = kind.fit(chunk, overlap)
            members.append(member)
            if validation is None:
                continue
            weight, errors = errors.combined_with(
                actual - validation.forecasts,
                validation.prior,
                validation.prior_sd,
                cls.huber_bound,
                validation.stride,
            )
            weights *= 1 - weight[..., None]
            weights[..., place] = weight
            differences = validation.forecasts - by_lags
            disagreements[..., place] = known_mean(differences**2)[..., 0]
            pooled_sd = np.maximum(errors.pooled_sd, validation.pooled_sd)
            errors = replace(errors, pooled_sd=pooled_sd)
        return cls(tuple(members), weights, disagreements), errors

    @classmethod
    def _errors_of_lags(
        cls, lags: LagFamilies, in_sample: Floats, chunk: StepChunk
    ) -> Errors:
        """Return the lag families' errors, from their (B, S, T) errors in the sample.

        The sample flatters the seasonal indices. So the errors are enlarged by
        the number of indices for each value.
        """
        data = chunk.data
        n_values = np.maximum(data.validation.observed.sum(axis=1, keepdims=True), 1)
        optimism = np.sqrt(1 + cls.index_optimism * lags.season.n_fitted / n_values)
        return Errors.of(in_sample * optimism[..., None], chunk.steps)

    def forecasts(
        self, features: SmoothedFeatures, origins: slice, clocks: Ints
    ) -> Floats:
        """Return each member's forecast of z, and then its weight: (2, B, S, T, M).

        A regression is wild at an origin unlike any that it was fitted to, such as one
        just after a change of level. Where that adds a variance v, and the member's
        usual squared difference from the lag families is d, the best weight falls by
        the factor ``d / (d + v)``. A member without any weight forecasts NaN.
        """
        shape = *clocks[:, 0].shape, len(self.members)
        forecasts, added = np.full(shape, np.nan), np.zeros(shape)
        for place in np.flatnonzero(self.weights.any(axis=(0, 1))):
            member = self.members[place]
            forecasts[..., place] = member.forecast(features, origins, clocks)
            added[..., place] = member.extrapolation_variance(features, origins, clocks)
        usual = self.disagreements[:, :, None]
        weights = self.weights[:, :, None] * ratio(usual, usual + added, 1.0)
        return np.stack([forecasts, weights])

    @staticmethod
    def combine(
        by_lags: Floats, by_member: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return the lag families' weight, and what the members add to their forecast.

        The forecasts are (B, N) and (B, N, M). The lag families take over the weight of
        a member whose forecast is NaN.
        """
        weights = np.where(np.isnan(by_member), 0.0, weights)
        correction = weighted_sum(weights, by_member - by_lags[..., None], axis=-1)
        return 1 - weights.sum(axis=-1), correction
