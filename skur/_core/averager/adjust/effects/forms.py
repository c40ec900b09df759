"""Effects that add and effects that multiply, and the weight of each."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Bools, Floats, ratio
from skur._core.algebra.smoothing import known_mean
from skur._core.averager.adjust.effects.filtering import Filter
from skur._core.averager.combine.weights import Errors

_LARGEST_LOG = 7.0
_SMALL = 0.05  # of the mean: the share of values below it is the offset, in means
_LEAST_OFFSET = 0.01
_LEAST_GAP = 0.1  # between the forms, in errors, below which effects just add
_MULTIPLIES = 0.7, 0.5  # the prior of that form's weight, and its deviation
_USELESS = 0.0, 0.3  # and of the weight on no effect at all
_HUBER_BOUND = 3.0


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

        The errors are those of a smoothed level and season, with the effects that
        (2, B, T) `fits` found out of their sample.
        """
        none, added, multiplied = (
            replace(self, additive=a, multiplicative=b)._errors(y, fits, filter)
            for a, b in np.array([[0.0, 0], [1, 0], [0, 1]])
        )
        size, gap = (known_mean(e[:, 0] ** 2) for e in (added, added - multiplied))
        matters = self.can_multiply & (gap > _LEAST_GAP**2 * size)
        prior, prior_sd = (np.where(matters, part, 0.0) for part in _MULTIPLIES)
        errors = Errors.of(added, np.array([y.shape[1]]))
        share, errors = errors.combined_with(multiplied, prior, prior_sd, _HUBER_BOUND)
        kept = 1 - errors.combined_with(none, *_USELESS, _HUBER_BOUND)[0]
        return replace(self, additive=kept * (1 - share), multiplicative=kept * share)

    def _errors(self, y: Floats, fits: Floats, filter: Filter) -> Floats:
        """Return them times the root of each date's weight, or NaN: (B, 1, T)."""
        factor, shift = self.affine(fits)
        rest = np.nan_to_num((y - shift) / factor / self.unit)[..., None]
        season = filter.slot_means(rest)
        level, usual = filter.level(rest), filter.level(season)
        multiplies = self.can_multiply[..., None] & (usual > 0)
        forecast = np.where(
            multiplies, season * ratio(level, usual), season + level - usual
        )
        errors = factor * (rest - forecast)[..., 0] * np.sqrt(filter.weights)
        return np.where(filter.weights > 0, errors, np.nan)[:, None]


def _rise(logs: Floats) -> Floats:
    return np.expm1(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
