"""Seasonal indices by classical decomposition, shrunk by how noisy they are."""

from dataclasses import dataclass, replace

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ratio, windows
from skur._core.data.batch import Batch
from skur._core.data.terms import Terms
from skur._core.data.units import Units
from skur._core.forecasts.contract import Equations
from skur._core.forecasts.distribution import Forecast

_SHRINKAGE = 2.0  # indices vanish unless their variance is this many times their noise
_KNOWN_SHARE = 0.75  # of a cycle, for its average to count as the trend


@dataclass(frozen=True)
class Season:
    """``x = factor * adjusted + shift``, by slot of the shortest season: (B, sp)."""

    factor: Floats
    shift: Floats

    @classmethod
    def of(cls, batch: Batch) -> "Season":
        """Estimate factors for positive series, and shifts for the others."""
        sp = min(batch.periods, default=1)
        if sp == 1:
            return cls(np.ones((len(batch.end), 1)), np.zeros((len(batch.end), 1)))
        units = Units(batch, Terms())
        level = units.standardize(batch.values)
        trend = _moving_average(level, sp)
        positive = ~(batch.values <= 0).any(axis=1, keepdims=True)
        base = np.where(positive, trend + units.center / units.scale, 1.0)
        index = _shrunk_means(
            ratio(level - trend, base, np.nan), batch.phases[:, 0] % sp, sp
        )
        factor = 1 + index * positive
        shift = index * ~positive * units.scale
        return cls(
            factor / factor.mean(axis=1, keepdims=True),
            shift - shift.mean(axis=1, keepdims=True),
        )

    def remove(self, batch: Batch) -> Batch:
        """Return the adjusted series."""
        factor, shift = self._at(batch.phases)
        return replace(batch, values=(batch.values - shift) / factor)

    def restore(self, forecast: Forecast, phases: Ints) -> Forecast:
        """Put the season back into forecasts for dates of these (B, P, S) phases."""
        factor, shift = self._at(phases)
        return replace(
            forecast, mean=forecast.mean * factor + shift, sd=forecast.sd * factor
        )

    def fold_into(
        self, equations: Equations, history: Batch, phases: Ints
    ) -> Equations:
        """Rewrite equations with a constant so that they act on the raw series."""
        factor, shift = (part[..., None] for part in self._at(phases))
        n_dates = history.values.shape[1]
        lag_dates = np.maximum(n_dates - 1 - np.arange(equations.lags.shape[-1]), 0)
        lag_factor, lag_shift = self._at(history.phases[..., lag_dates])
        lags = equations.lags * factor / lag_factor[:, None]
        constant = (
            equations.deterministic * factor + shift - lags @ lag_shift[..., None]
        )
        exog = equations.exog * factor[..., None]
        return Equations(lags, constant, exog, equations.names)

    def _at(self, phases: Ints) -> tuple[Floats, Floats]:
        slots = phases[:, :1].sum(axis=1) % self.factor.shape[1]
        where = np.arange(len(phases))[:, None], slots
        return self.factor[where], self.shift[where]


def _moving_average(values: Floats, sp: int) -> Floats:
    """Average the cycle centred on each date; NaN near the ends and in long gaps."""
    known, half = ~np.isnan(values), sp // 2

    def centred_sum(array: Floats) -> Floats:
        running = windows(array.cumsum(axis=1), -half - 1, 2 * half + 2)
        if sp % 2:
            return running[:, -1] - running[:, 0]
        return (running[:, -1] + running[:, -2] - running[:, 1] - running[:, 0]) / 2

    dates = np.arange(values.shape[1])
    inside = (dates >= known.argmax(axis=1)[:, None] + half) & (
        dates < len(dates) - half
    )
    count = centred_sum(known.astype(float))
    count *= inside & (count >= _KNOWN_SHARE * sp)
    return ratio(centred_sum(np.where(known, values, 0.0)), count, otherwise=np.nan)


def _shrunk_means(deviations: Floats, seasons: Ints, sp: int) -> Floats:
    """Return each season's mean times ``max(0, 1 - 2 noise / signal)``: (B, sp).

    Signal is the variance between the means, and noise their sampling variance.
    """
    series, dates = np.nonzero(~np.isnan(deviations))
    values, cells = deviations[series, dates], series * sp + seasons[series, dates]

    def by_season(terms: Floats) -> Floats:
        sums = np.bincount(cells, terms, len(deviations) * sp)
        return sums.astype(float).reshape(-1, sp)

    counts = by_season(np.ones_like(values))
    means = ratio(by_season(values), counts)
    within = by_season((values - means.ravel()[cells]) ** 2).sum(axis=1)
    dof = counts.sum(axis=1) - np.count_nonzero(counts, axis=1)
    noise = ratio(within * ratio(1.0, counts).mean(axis=1), dof, otherwise=np.inf)
    kept = 1 - _SHRINKAGE * ratio(noise, means.var(axis=1, ddof=1), otherwise=1.0)
    return means * np.maximum(kept, 0.0)[:, None]
