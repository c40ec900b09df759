"""Effects that add and effects that multiply, and the weight of each."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, ratio
from skur._core.algebra.smoothing import known_mean, median
from skur._core.averager.adjust.effects.regression import Filter
from skur._core.averager.combine import Errors

_LARGEST_LOG = 7.0
_SMALL = 0.05  # of the mean: the share of values below it is the offset, in means
_LEAST_OFFSET = 0.01
_LEAST_GAP = 0.1  # between the forms, in errors, below which effects just add
_MULTIPLIES = 0.7, 0.5  # the prior of that form's weight, and its deviation
_USELESS = 0.0, 0.3  # and of the weight on no effect at all
_HUBER_BOUND = 3.0
_SHOCK = 10.0  # median errors
_LEAST_LEVEL = 0.1  # of the mean, added to the level that errors are relative to


@dataclass(frozen=True)
class Forms:
    """``y = rest + a unit f + b (rest + offset) (exp(g) - 1)``: (B, 1).

    f and g are the regression's fits of y over the unit, and of ``log(y + offset)``.
    Arrays of both have them on their first axis.
    """

    unit: Floats
    offset: Floats
    can_multiply: Bools
    additive: Floats  # a
    multiplicative: Floats  # b

    @classmethod
    def of(cls, y: Floats, weights: Floats) -> "Forms":
        """Measure the (B, T) series."""
        size = known_mean(np.abs(y), weights)
        is_small = np.where(np.isnan(y), np.nan, y < _SMALL * size)
        offset = size * (_LEAST_OFFSET + known_mean(is_small, weights))
        can_multiply = ~(y < 0).any(axis=1, keepdims=True) & (size > 0)
        unit = np.where(size > 0, size, 1.0)
        return cls(unit, offset, can_multiply, np.ones_like(unit), np.zeros_like(unit))

    def targets(self, y: Floats) -> Floats:
        """Return what f and g are fitted to, about zero: (2, B, T)."""
        plain = y / self.unit
        logs = np.log(np.where(self.can_multiply, plain + self.offset / self.unit, 1.0))
        both = np.stack([plain, logs])
        return np.nan_to_num(both - known_mean(both))

    def affine(self, fits: Floats) -> tuple[Floats, Floats]:
        """Return the factor and the shift for (2, B, T) fits."""
        rise = self.multiplicative * _rise(fits[1])
        return 1 + rise, self.additive * self.unit * fits[0] + rise * self.offset

    def split(self, rest: Floats, parts: Floats) -> Floats:
        """Turn (k, 2, B, T) parts of the fits into units of y: (k, B, T).

        Those that multiply share their product as they do its logarithm.
        """
        g = parts[:, 1].sum(axis=0)
        per_log = ratio(np.abs(_rise(g)), np.abs(g), 1.0) * (rest + self.offset)
        added = self.additive * self.unit * parts[:, 0]
        return added + self.multiplicative * per_log * parts[:, 1]

    def sd(self, rest: Floats, fits: Floats, errors: Floats) -> Floats:
        """Turn the fits' (2, B, T) standard errors into one of y."""
        share = ratio(self.multiplicative, self.additive + self.multiplicative)
        level = np.abs(rest + self.offset) * (1 + _rise(fits[1]))
        return (1 - share) * self.unit * errors[0] + share * level * errors[1]

    def weighted(self, y: Floats, fits: Floats, filter: Filter) -> "Forms":
        """Weight the forms against each other, and then both against no effect.

        The errors are the relative ones of a smoothed level and season, with the
        effects that (2, B, T) `fits` found out of their sample.
        """
        level = filter.level(np.nan_to_num(np.abs(y) / self.unit)[..., None]).mT
        none, added, multiplied = (
            replace(self, additive=a, multiplicative=b)._errors(y, fits, filter)
            / (level + _LEAST_LEVEL)
            for a, b in np.array([[0.0, 0], [1, 0], [0, 1]])
        )
        share = self._multiplying_share(none, added, multiplied)
        mixed = added + share[..., None] * (multiplied - added)
        errors = Errors.of(mixed, np.array([y.shape[1]]))
        kept = 1 - errors.combined_with(none, *_USELESS, _HUBER_BOUND)[0]
        return replace(self, additive=kept * (1 - share), multiplicative=kept * share)

    def _multiplying_share(
        self, none: Floats, added: Floats, multiplied: Floats
    ) -> Floats:
        """Compare the forms' (B, 1, T) errors, except where a shock made both miss."""
        least = np.minimum(np.abs(added), np.abs(multiplied))
        added = np.where(least > _SHOCK * median(least), np.nan, added)
        size, gap, effect = (
            known_mean((added - other)[:, 0] ** 2) for other in (0, multiplied, none)
        )
        # A series that has shown no effect may borrow one, and then the prior holds.
        just_adds = (gap <= _LEAST_GAP**2 * size) & (effect > size)
        matters = self.can_multiply & ~just_adds
        prior, prior_sd = (np.where(matters, part, 0.0) for part in _MULTIPLIES)
        errors = Errors.of(added, np.array([added.shape[2]]))
        # No Huber weights: the few dates that tell the forms apart have large errors.
        return errors.combined_with(multiplied, prior, prior_sd, added.shape[2])[0]

    def _errors(self, y: Floats, fits: Floats, filter: Filter) -> Floats:
        """Return them times the root of each date's weight, or NaN: (B, 1, T)."""
        factor, shift = self.affine(fits)
        rest = np.nan_to_num((y - shift) / factor / self.unit)[..., None]
        season = filter.slot_means(rest)
        level, usual = filter.level(rest), filter.level(season)
        multiplies = self.can_multiply[..., None] & (usual > 0)
        plain = season + level - usual
        scaled = np.where(multiplies, season * ratio(level, usual), plain)
        errors = (
            factor
            * (rest - np.array([plain, scaled]))[..., 0]
            * np.sqrt(filter.weights)
        )
        # With a season of the wrong kind, any column that trends would seem to help.
        best = np.abs(errors).sum(axis=2).argmin(axis=0)
        errors = errors[best, np.arange(len(y))]
        return np.where(filter.weights > 0, errors, np.nan)[:, None]


def _rise(logs: Floats) -> Floats:
    return np.expm1(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
