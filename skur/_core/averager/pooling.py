"""What series lend each other, as sums that add up across any cut of a panel."""

from dataclasses import dataclass, field

import numpy as np

from skur._core.algebra.arrays import Floats, Ints, ratio
from skur._core.algebra.smoothing import evenness, known_mean
from skur._core.averager.inputs.window import Gauge, Window
from skur._core.averager.members.lags.decomposition import Decomposition, credible
from skur._core.averager.members.ridge import SmootherRows, ridge_of, ridge_solution
from skur._core.averager.method import Recipe

_FEW_CHANGES = 10


@dataclass(frozen=True)
class Sums:
    """Arrays by what they sum, for which frequency, and for which step or period."""

    by_key: dict[tuple, Floats] = field(default_factory=dict)

    def __add__(self, other: "Sums") -> "Sums":
        shared = self.by_key.keys() & other.by_key.keys()
        added = {key: self.by_key[key] + other.by_key[key] for key in shared}
        return Sums(self.by_key | other.by_key | added)


@dataclass(frozen=True)
class Pool:
    """The sums of one frequency: a step's length in seconds, and the periods."""

    sums: Sums
    frequency: tuple
    recipe: Recipe

    def index_sums(self, parts: Decomposition) -> Sums:
        """Add up seasonal indices, each weighted by its precision."""
        indices = parts.indices - known_mean(
            np.where(parts.seen, parts.indices, np.nan)
        )
        noise = np.fmin(parts.noise, indices.var(axis=1, keepdims=True))
        weights = parts.seen / (noise + self.recipe.least_index_noise) ** 2
        weights *= parts.indices.any(axis=1, keepdims=True)
        terms = np.stack([weights, weights * indices, weights**2 * noise], axis=1)
        sp, scales = indices.shape[1], parts.scales[:, 0]
        return Sums(
            {
                ("indices", *self.frequency, sp, kind): terms[scales == kind].sum(
                    axis=0
                )
                for kind in set(scales.tolist())
            }
        )

    @property
    def last_step(self) -> int:
        """The longest step that has sums, or 0."""
        return max((key[-1] for key in self.sums.by_key if key[0] == "rows"), default=0)

    def has_indices(self, sp: int) -> bool:
        """Tell whether some series has lent indices of this period."""
        return any(self._get("indices", sp, kind) is not None for kind in (False, True))

    def indices(self, parts: Decomposition) -> Floats:
        """Return ``a * the panel's indices + what is credible of the rest``: (B, sp).

        A series' amplitude a is its own least squares one, shrunk toward 1.
        """
        panel = np.zeros_like(parts.indices)
        for kind in (False, True):
            if (sums := self._get("indices", panel.shape[1], kind)) is not None:
                weights, total, noise = sums
                noise = ratio(noise, weights**2).mean()
                panel[parts.scales[:, 0] == kind] = credible(
                    ratio(total, weights), noise, self.recipe
                )
        seen = panel * parts.seen
        precision, along = (
            np.vecdot(seen, seen)[:, None],
            np.vecdot(seen, parts.indices)[:, None],
        )
        amplitude = 1 + ratio(along - precision, precision + parts.noise)
        shared = np.maximum(amplitude, 0.0) * panel
        rest = (parts.indices - shared) * parts.seen
        return shared + credible(rest, parts.noise, self.recipe)

    def row_sums(self, rows: SmootherRows) -> Sums:
        """Add up the smoother's sums of each step, for each kind of series."""
        window, total = rows.summaries.window, rows.grams.sum(axis=0)
        likeness, steadiness = self._likeness(window), _steadiness(window)
        sums = {
            "rows": np.tensordot((likeness * steadiness).T, total, axes=1),
            "weights": (likeness * steadiness**2).T @ total[..., -1, -1],
        }
        return Sums(
            {
                (what, *self.frequency, step): by_step[:, index].copy()
                for what, by_step in sums.items()
                for index, step in enumerate(rows.steps.tolist())
                if sums["rows"][:, index].any()
            }
        )

    def regression(self, rows: SmootherRows) -> tuple[Floats, Floats, Floats] | None:
        """Solve the sums of series like each one, or give None if there are none.

        Returns the (B, S, m) coefficients, the (B, S) trust in them, which grows with
        the rows of other series, and the (B, S) size of their errors.
        """
        window, recipe = rows.summaries.window, self.recipe
        sums, squared_weights = (
            self._by_step(what, rows.steps) for what in ("rows", "weights")
        )
        if sums is None or squared_weights is None:
            return None
        likeness = self._likeness(window)
        wanted = likeness + recipe.unlike_weight
        gram = np.tensordot(wanted, sums, axes=1)
        total = gram[..., -1, -1]
        # Rows of unequal weight w are worth (sum w)^2 / sum w^2 of equal weight.
        per_weight = ratio(total, wanted @ squared_weights)
        ridge = ridge_of(gram, rows.steps, total * per_weight, recipe)
        cross = gram[..., 0, 1:]
        solved = ridge_solution(gram[..., 1:, 1:], cross, ridge)

        own = np.vecdot(likeness, wanted)[:, None] * _steadiness(window)
        own = own * rows.grams[..., -1, -1].sum(axis=0)
        others = np.maximum(total - own, 0.0) * per_weight
        unexplained = np.maximum(gram[..., 0, 0] - np.vecdot(solved, cross), 0.0)
        trust = others / (others + recipe.half_trust_rows)
        return solved, trust, np.sqrt(ratio(unexplained, total))

    def noise_sums(self, window: Window, gauge: Gauge) -> Sums:
        """Add up the logarithm of the unit over the mean, for positive series."""
        counts = gauge.support.never_negative & (gauge.mean > 0)
        weights = counts * _steadiness(window)
        logs = -np.log(np.where(counts, gauge.mean, 1.0))
        return Sums(
            {
                ("noise", *self.frequency): np.array([weights, weights * logs]).sum(
                    axis=(1, 2)
                )
            }
        )

    def usual_unit(self, gauge: Gauge) -> Floats:
        """Return the unit that the panel suggests for such a mean, or zero: (B, 1)."""
        sums = self._get("noise")
        if sums is None or not sums[0]:
            return np.zeros_like(gauge.unit)
        return (
            gauge.support.never_negative
            * np.fmax(gauge.mean, 0.0)
            * np.exp(sums[1] / sums[0])
        )

    def _get(self, what: str, *detail: int) -> Floats | None:
        return self.sums.by_key.get((what, *self.frequency, *detail))

    def _by_step(self, what: str, steps: Ints) -> Floats | None:
        """Stack sums after their axis of nodes, with zeros for a step that has none."""
        found = [self._get(what, step) for step in steps.tolist()]
        example = next((sums for sums in found if sums is not None), None)
        if example is None:
            return None
        return np.stack(
            [0 * example if each is None else each for each in found], axis=1
        )

    def _likeness(self, window: Window) -> Floats:
        """Share each series between the two nodes nearest its regularity: (B, nodes).

        That is the logarithm of its change over the shortest season, against that over
        a quarter of it. A strong season needs other coefficients than a weak one.
        """
        if not window.periods:
            return np.ones((len(window.z), 1))
        sp, nodes = window.periods[0], np.array(self.recipe.regularity_nodes)
        whole, part = (
            known_mean(np.abs(window.change(lag))) for lag in (sp, -(-sp // 4))
        )
        regularity = np.log(np.maximum(ratio(whole, part * (whole > 0), 1.0), 1e-9))
        distance = np.abs(np.clip(regularity, nodes[0], nodes[-1]) - nodes)
        return np.maximum(1 - distance / (nodes[1] - nodes[0]), 0.0)


def _steadiness(window: Window) -> Floats:
    """Weight a series by how evenly it changes, and by its length: (B, 1).

    Normal noise gives 0.4. One wild value, a constant or a few values give about 0.
    """
    change = window.change(window.cycle)
    n_changes = np.count_nonzero(np.nan_to_num(change), axis=1, keepdims=True)
    return (evenness(change) * n_changes / (n_changes + _FEW_CHANGES)) ** 2
