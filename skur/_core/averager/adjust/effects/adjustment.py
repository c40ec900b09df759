"""Take the effects out, and put them back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, chunks
from skur._core.averager.adjust.adjustment import Adjustment, Estimate, Targets
from skur._core.averager.adjust.effects.block import Block
from skur._core.averager.adjust.effects.design import Columns
from skur._core.averager.adjust.effects.month_ends import shows_month_ends
from skur._core.averager.adjust.effects.term import CALENDAR, HOLIDAYS
from skur._core.averager.inputs.pool import Sums
from skur._core.averager.inputs.training import Training
from skur._core.data.batch import Batch, Future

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
