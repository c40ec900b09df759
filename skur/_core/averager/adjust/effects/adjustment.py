"""Take the effects out, and put them back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import (
    Bools,
    Floats,
    Ints,
    chunks,
    matvec,
    ratio,
    sums_by_slot,
)
from skur._core.averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._core.averager.adjust.effects.design import Columns, Design, Regressors
from skur._core.averager.adjust.effects.forms import Forms
from skur._core.averager.adjust.effects.regression import (
    N_FOLDS,
    EffectRows,
    Filter,
    Regression,
)
from skur._core.averager.adjust.effects.terms import (
    CALENDAR,
    HOLIDAYS,
    shows_month_ends,
)
from skur._core.averager.inputs.calendar import Year, steps_in_day
from skur._core.averager.inputs.training import Sums, Training
from skur._core.data.batch import Batch, Future

_HALFLIFE = 2.0  # of the level, in days, or in steps if those are longer
_N_RUNS = 2 * N_FOLDS  # of dates in the window, which the folds take in turn
_LEAST_ZEROS = 3  # that make a slot closed


@dataclass(frozen=True)
class Slots:
    """The season that is filtered out. A year of days or weeks has too few cycles."""

    place: int | None
    is_open: Bools  # (B, period): False where y is always zero, as solar power at night

    @classmethod
    def of(cls, batch: Batch, place: int | None) -> "Slots":
        """Take the season at `place`."""
        if place is None or isinstance(batch.periods[place], Year):
            return cls(None, np.ones((len(batch.values), 1), bool))
        period = batch.periods[place]
        n_values, n_sales = (
            sums_by_slot(flags, batch.phases[:, place] % period, period)
            for flags in (batch.observed, np.nan_to_num(batch.values) != 0)
        )
        return cls(place, (n_sales > 0) | (n_values < _LEAST_ZEROS))

    def at(self, dates: Batch | Future) -> Ints:
        """Return each date's slot: (B, T)."""
        if self.place is None:
            return np.zeros(dates.phases.shape[::2], np.int64)
        return dates.phases[:, self.place] % self.is_open.shape[1]

    def open_at(self, dates: Batch | Future) -> Bools:
        """Tell where there can be an effect: (B, T)."""
        return np.take_along_axis(self.is_open, self.at(dates), axis=1)


@dataclass(frozen=True)
class Block:
    """Arrays with a first axis of 2 hold both of the `Forms`."""

    design: Design
    slots: Slots
    forms: Forms
    coefficients: Floats  # (2, B, m)
    covariance: Floats  # (2, B, m, m)
    recent: Floats  # (B, m): the columns, smoothed as the level is

    @classmethod
    def fit(
        cls, batch: Batch, shows_month_ends: Bools, data: Training
    ) -> tuple["Block", Floats, Sums]:
        """Return it, with its `fits` of the batch and what it lends."""
        slots = Slots.of(batch, data.plan.place)
        age = batch.end[:, None] - batch.positions
        y = np.where(slots.open_at(batch), batch.values, np.nan)
        recency = (1 + age / np.minimum(batch.end, y.shape[1])[:, None]) ** -2.0
        regressors = Regressors.of(batch, recency, data.drivers)
        weights = recency * ~np.isnan(y) * ~regressors.incomplete(batch)
        weights *= ratio(weights.sum(axis=1), np.vecdot(weights, weights))[:, None]
        memory = 0.5 ** (1 / (_HALFLIFE * steps_in_day(data.step_length)))
        filter = Filter(weights, slots.at(batch), slots.is_open.shape[1], memory)

        design = Design(regressors, shows_month_ends, batch.periods, data.step_length)
        columns, forms = design.columns(batch), Forms.of(y, recency)
        folds = age[0] * _N_RUNS // data.n_dates % N_FOLDS
        rows = EffectRows.of(columns.values, forms.targets(y), filter, folds)
        found = Regression.fit(columns, rows, filter.n_rows, data.pool)

        by_fold = found.by_fold.transpose(1, 2, 0, 3) @ columns.values
        forms = forms.weighted(y, by_fold[:, :, folds, np.arange(len(folds))], filter)
        recent = matvec(
            columns.values, (1 - memory) * memory**age * (age < batch.end[:, None])
        )
        block = cls(design, slots, forms, found.coefficients, found.covariance, recent)
        return block, block.fits(columns, batch), found.lent

    def fits(
        self, columns: Columns, dates: Batch | Future, chosen: Bools | bool = True
    ) -> Floats:
        """Return f and g, or the part of the `chosen` columns: (2, B, T).

        Beyond the range seen, exp(g) rises along a line.
        """
        coefficients = self.coefficients * chosen
        beyond = coefficients[..., : columns.excess.shape[1], None] * columns.excess
        beyond[1] = np.minimum(beyond[1], np.log1p(np.abs(beyond[1])))
        inside = matvec(columns.values.mT, coefficients)
        return (inside + beyond.sum(axis=2)) * self.slots.open_at(dates)

    def standard_errors(self, columns: Columns, dates: Batch | Future) -> Floats:
        """Return those of f and g, less what the level has absorbed: (2, B, T)."""
        change = columns.values - self.recent[..., None]
        change[:, : columns.excess.shape[1]] += columns.excess
        variance = (change * (self.covariance @ change)).sum(axis=2)
        return np.sqrt(np.maximum(variance, 0.0)) * self.slots.open_at(dates)

    def lacks_x(self, dates: Batch | Future) -> Bools:
        """Tell where a regressor that may count is missing: (B, T)."""
        has_slope = self.coefficients[..., : dates.exog.shape[1], None].any(axis=0)
        counts = self.design.regressors.varies | has_slope
        return (np.isnan(dates.exog) & counts).sum(axis=1) > 0


_BUDGET = 2**21  # numbers in the columns of a block
_WIDTH_OF_REGRESSOR, _WIDTH_OF_HOLIDAYS = 20, 150  # about so many columns


@dataclass(frozen=True)
class Effects(Adjustment):
    """A ridge regression on terms that may bend, in an additive and a log form."""

    version = "effects 2"

    blocks: tuple[tuple[Ints, Block], ...]  # with the series of each
    training: Batch
    in_training: Floats | None  # (2, B, T): the factor and the shift
    lent: Sums

    @classmethod
    def fit(cls, data: Training) -> Self:
        """Fit the series that have X or holidays, or that show the ends of months."""
        batch = data.rest
        shows = shows_month_ends(batch, data.step_length)
        width = _WIDTH_OF_REGRESSOR * batch.exog.shape[1]
        width += _WIDTH_OF_HOLIDAYS * bool(data.drivers.holidays)
        if not len(wanted := np.flatnonzero(shows | bool(width))):
            return cls((), batch, None, Sums())
        blocks, affine, lent = [], _identity(batch.values.shape), Sums()
        cost = max(width, _WIDTH_OF_REGRESSOR) * (batch.values.shape[1] + width)
        for some in chunks(len(wanted), cost, _BUDGET):
            series = wanted[some]
            block, fits, sums = Block.fit(batch.take(series), shows[series], data)
            affine[:, series] = block.forms.affine(fits)
            blocks.append((series, block))
            lent += sums
        return cls(tuple(blocks), batch, affine, lent)

    def lend(self) -> Sums:
        """Lend the regression's sums."""
        return self.lent

    def transform(self, batch: Batch) -> Batch:
        """Return the rest, without regressors. A missing one has no effect."""
        if not self.blocks:
            return batch
        factor, shift = self._in_the_past(batch)
        rest = (batch.values - shift) / factor
        return replace(batch, values=rest, exog=batch.exog[:, :0])

    def inverse_transform(self, rest: Estimate, targets: Targets) -> Estimate:
        """Add the doubt about the effects, and give NaN where X is missing ahead."""
        if not self.blocks:
            return rest
        if targets.future is None:
            return rest.mapped(*self._in_the_past(targets.past))
        affine, sd = _identity(rest.mean.shape), np.zeros_like(rest.mean)
        for series, block, columns, dates in self._evaluated(targets.dates):
            fits = block.fits(columns, dates)
            affine[:, series] = block.forms.affine(fits)
            affine[1, series] += np.where(block.lacks_x(dates), np.nan, 0.0)
            errors = block.standard_errors(columns, dates)
            sd[series] = block.forms.sd(rest.mean[series], fits, errors)
        found = rest.mapped(*affine)
        return replace(found, sd=np.hypot(found.sd, sd))

    def effects(self, baseline: Floats, targets: Targets) -> Floats:
        """An interaction counts for the later of its columns."""
        owners = [*range(targets.past.exog.shape[1]), HOLIDAYS, CALENDAR]
        found = np.zeros((len(owners), *baseline.shape))
        for series, block, columns, dates in self._evaluated(targets.dates):
            each = columns.each([term.owner for term in columns.terms])
            parts = np.array(
                [block.fits(columns, dates, each == one) for one in owners]
            )
            found[:, series] = block.forms.split(baseline[series], parts)
        return found[:-1].swapaxes(0, 1)

    def _in_the_past(self, batch: Batch) -> Floats:
        if batch is self.training and self.in_training is not None:
            return self.in_training
        affine = _identity(batch.values.shape)
        for series, block, columns, dates in self._evaluated(batch):
            affine[:, series] = block.forms.affine(block.fits(columns, dates))
        return affine

    def _evaluated(
        self, dates: Batch | Future
    ) -> Iterator[tuple[Ints, Block, Columns, Batch | Future]]:
        for series, block in self.blocks:
            own = dates.take(series)
            yield series, block, block.design.columns(own), own


def _identity(shape: tuple[int, ...]) -> Floats:
    return np.array([np.ones(shape), np.zeros(shape)])
