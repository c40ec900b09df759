"""Effects that add and effects that multiply, and the weight of each form."""

from dataclasses import dataclass, replace

import numpy as np

from skur._algebra.arrays import Bools, Floats, ratio
from skur._algebra.smoothing import known_mean, median
from skur._averager.adjust.effects.regression import SeasonAndLevelFilter
from skur._averager.combine import Errors

_LARGEST_LOG = 7.0  # no effect multiplies or divides y by more than about 1,100

# The offset in log(y + offset), in means of y, is the least one plus the share of small
# values. So a series with many zeros gets a large offset. With a smaller offset, values
# near zero dominate the fit. With a larger one, effects hardly multiply.
_LEAST_OFFSET = 0.01
_SMALL_VALUE = 0.05  # of the mean

# The prior of the log form's share. With a lower mean, effects lag behind a growing
# level. With a higher one, fixed amounts grow with it.
_MULTIPLYING_PRIOR, _MULTIPLYING_PRIOR_SD = 0.7, 0.5
# The prior of the weight on no effect at all. Under a narrower one, false effects stay.
# Under a wider one, a few unlucky dates remove real ones.
_NO_EFFECT_PRIOR, _NO_EFFECT_PRIOR_SD = 0.0, 0.3
# Where the forms differ by less than this share of an error, effects simply add. With
# less, the prior alone makes them multiply. With more, a real difference is ignored.
_LEAST_GAP = 0.1
# Beyond so many mean errors, a date counts less against no effect. A lower bound mutes
# the dates that show an effect, and under a higher one an outlier decides.
_HUBER_BOUND = 3.0
# Beyond so many median errors, a date says nothing about the form. A lower bound drops
# the dates that tell the forms apart, and under a higher one an outlier decides.
_SHOCK = 10.0
# This share of the mean is added to the level that errors are divided by. With less,
# dates near zero dominate. With more, the dates of the highest level do.
_LEAST_LEVEL = 0.1


@dataclass(frozen=True)
class Forms:
    """How the regression's two fits turn into effects on each series: (B, 1).

    With f the fit of ``y / unit`` and g the fit of ``log(y + offset)``::

        y = adjusted
            + additive * unit * f
            + multiplicative * (adjusted + offset) * (exp(g) - 1)

    An array called `fits` holds f and g on its first axis.
    """

    unit: Floats  # the mean size of y
    offset: Floats
    can_multiply: Bools  # whether y is never negative, and not all zero
    additive: Floats  # the two weights, which sum to at most 1
    multiplicative: Floats

    @classmethod
    def of(cls, y: Floats, weights: Floats) -> "Forms":
        """Measure (B, T) series. The additive form has all weight until `weighted`."""
        size = known_mean(np.abs(y), weights)
        is_small = np.where(np.isnan(y), np.nan, y < _SMALL_VALUE * size)
        return cls(
            unit=np.where(size > 0, size, 1.0),
            offset=size * (_LEAST_OFFSET + known_mean(is_small, weights)),
            can_multiply=~(y < 0).any(axis=1, keepdims=True) & (size > 0),
            additive=np.ones_like(size),
            multiplicative=np.zeros_like(size),
        )

    @property
    def multiplying_share(self) -> Floats:
        """The log form's share of the weight of the two forms."""
        return ratio(self.multiplicative, self.additive + self.multiplicative)

    def targets(self, y: Floats) -> Floats:
        """Return the two regressions' centred targets, zero if missing: (2, B, T)."""
        plain = y / self.unit
        logs = np.log(np.where(self.can_multiply, plain + self.offset / self.unit, 1.0))
        both = np.stack([plain, logs])
        return np.nan_to_num(both - known_mean(both))

    def factor_and_shift(self, fits: Floats) -> tuple[Floats, Floats]:
        """Turn (2, B, T) fits into the terms of ``y = factor * adjusted + shift``."""
        rise = self.multiplicative * _relative_rise(fits[1])
        return 1 + rise, self.additive * self.unit * fits[0] + rise * self.offset

    def split(self, adjusted: Floats, partial_fits: Floats) -> Floats:
        """Turn (k, 2, B, T) parts of the fits into k effects in y's units: (k, B, T).

        Effects that multiply share their joint effect as they share its logarithm.
        """
        total_log = partial_fits[:, 1].sum(axis=0)
        rise_per_log = ratio(np.abs(_relative_rise(total_log)), np.abs(total_log), 1.0)
        y_per_log = rise_per_log * (adjusted + self.offset)
        added = self.additive * self.unit * partial_fits[:, 0]
        return added + self.multiplicative * y_per_log * partial_fits[:, 1]

    def sensitivities(self, adjusted: Floats, fits: Floats) -> Floats:
        """Return how much y moves with a small error in each form's fit: (2, B, T).

        Each form counts by its share. The weight on no effect is ignored, since an
        effect that was shrunk away is no less uncertain.
        """
        share = self.multiplying_share
        level = np.abs(adjusted + self.offset) * (1 + _relative_rise(fits[1]))
        of_additive = np.broadcast_to((1 - share) * self.unit, level.shape)
        return np.array([of_additive, share * level])

    def weighted(
        self, y: Floats, fits: Floats, filter: SeasonAndLevelFilter
    ) -> "Forms":
        """Weight the forms against each other, and then both against no effect.

        `fits`, (2, B, T), are out of sample. A form is judged by the relative errors of
        a simple forecast from the level and the season, with that form's effects.
        """
        level = filter.level(np.nan_to_num(np.abs(y) / self.unit)[..., None]).mT

        def relative_errors(additive: Floats, multiplicative: Floats) -> Floats:
            """Return the one-step errors over the level, under these weights."""
            forms = replace(self, additive=additive, multiplicative=multiplicative)
            return forms._one_step_errors(y, fits, filter) / (level + _LEAST_LEVEL)

        zero, one = np.zeros_like(self.unit), np.ones_like(self.unit)
        if_none = relative_errors(zero, zero)
        if_added = relative_errors(one, zero)
        if_multiplied = relative_errors(zero, one)
        share = self._best_multiplying_share(if_none, if_added, if_multiplied)
        if_mixed = if_added + share[..., None] * (if_multiplied - if_added)
        no_effect_weight, _ = _with_any_overlap(if_mixed).combined_with(
            if_none, _NO_EFFECT_PRIOR, _NO_EFFECT_PRIOR_SD, _HUBER_BOUND
        )
        kept = 1 - no_effect_weight
        return replace(self, additive=kept * (1 - share), multiplicative=kept * share)

    def _best_multiplying_share(
        self, if_none: Floats, if_added: Floats, if_multiplied: Floats
    ) -> Floats:
        """Estimate the log form's share from each choice's (B, 1, T) errors: (B, 1)."""
        smaller = np.minimum(np.abs(if_added), np.abs(if_multiplied))
        if_added = np.where(smaller > _SHOCK * median(smaller), np.nan, if_added)
        error_square = known_mean(if_added[:, 0] ** 2)
        gap_square = known_mean((if_added - if_multiplied)[:, 0] ** 2)
        effect_square = known_mean((if_added - if_none)[:, 0] ** 2)
        # Forms also agree where a series has shown no effect. It may get one from the
        # pool, so then the prior holds.
        forms_agree = gap_square <= _LEAST_GAP**2 * error_square
        simply_adds = forms_agree & (effect_square > error_square)
        may_multiply = self.can_multiply & ~simply_adds
        share, _ = _with_any_overlap(if_added).combined_with(
            if_multiplied,
            prior=np.where(may_multiply, _MULTIPLYING_PRIOR, 0.0),
            prior_sd=np.where(may_multiply, _MULTIPLYING_PRIOR_SD, 0.0),
            # No error reaches this bound. The few dates that tell the forms apart have
            # large errors, and must count in full.
            huber_bound=if_added.shape[2],
        )
        return share

    def _one_step_errors(
        self, y: Floats, fits: Floats, filter: SeasonAndLevelFilter
    ) -> Floats:
        """Return the errors of forecasting y by level, season and effects: (B, 1, T).

        Each error is times the root of its date's weight, or NaN without weight.
        """
        factor, shift = self.factor_and_shift(fits)
        adjusted = np.nan_to_num((y - shift) / factor / self.unit)[..., None]
        season = filter.seasonal_means(adjusted)
        level, usual_level = filter.level(adjusted), filter.level(season)
        season_adds = season + level - usual_level
        can_scale = self.can_multiply[..., None] & (usual_level > 0)
        scaled = season * ratio(level, usual_level)
        season_scales = np.where(can_scale, scaled, season_adds)
        errors = (adjusted - np.array([season_adds, season_scales]))[..., 0]
        errors = factor * errors * np.sqrt(filter.weights)
        # With a season of the wrong kind, any column that trends would seem to help.
        better_kind = np.abs(errors).sum(axis=2).argmin(axis=0)
        errors = errors[better_kind, np.arange(len(y))]
        return np.where(filter.weights > 0, errors, np.nan)[:, None]


def _with_any_overlap(errors: Floats) -> Errors:
    """Wrap (B, 1, T) errors, whose autocorrelation may span the whole series."""
    return Errors.of(errors, steps=np.array([errors.shape[2]]))


def _relative_rise(log_effect: Floats) -> Floats:
    """Turn an effect on the logarithm into a relative change, ``exp(g) - 1``."""
    return np.expm1(log_effect.clip(-_LARGEST_LOG, _LARGEST_LOG))
