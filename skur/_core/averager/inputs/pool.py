"""What series lend each other, as sums that add up across any cut of a panel."""

from dataclasses import dataclass, field

from skur._core.algebra.arrays import Floats

ROWS = "rows 1"  # the sums of the smoother's regression, by step


@dataclass(frozen=True)
class Sums:
    """Arrays by what they sum, for which frequency, and for which step or period.

    A key opens with a name that ends in a version, which rises when the meaning of its
    sums changes.
    """

    by_key: dict[tuple, Floats] = field(default_factory=dict)

    def __add__(self, other: "Sums") -> "Sums":
        shared = self.by_key.keys() & other.by_key.keys()
        added = {key: self.by_key[key] + other.by_key[key] for key in shared}
        return Sums(self.by_key | other.by_key | added)


@dataclass(frozen=True)
class Pool:
    """The sums of one frequency: a step's length in seconds, and the periods."""

    sums: Sums
    frequency: tuple[int, tuple[int, ...]]

    @property
    def last_step(self) -> int:
        """The longest step that has sums, or 0."""
        return max((key[-1] for key in self.sums.by_key if key[0] == ROWS), default=0)

    def key(self, name: str, *detail: object) -> tuple:
        """Return the key under which to lend."""
        return name, *self.frequency, *detail

    def get(self, name: str, *detail: object) -> Floats | None:
        """Return what has been lent, if anything."""
        return self.sums.by_key.get(self.key(name, *detail))

    def all(self, name: str) -> dict[tuple, Floats]:
        """Return all that has been lent under a name, by its detail."""
        start = self.key(name)
        found = self.sums.by_key.items()
        return {key[len(start) :]: x for key, x in found if key[: len(start)] == start}
