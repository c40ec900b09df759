"""What is known ahead: the meaning of the columns of X, and the holidays."""

from dataclasses import dataclass

from skur._core.algebra.arrays import Ints


@dataclass(frozen=True)
class Holidays:
    """Named days. A day with two names stands twice."""

    days: Ints  # since 1970, ascending
    codes: Ints  # each one's place in `names`
    names: tuple[str, ...]
    weekend: tuple[int, ...] = (5, 6)  # where Monday is 0


@dataclass(frozen=True)
class Drivers:
    """A batch has each column of X, followed by its lags."""

    names: tuple[str, ...] = ()  # of the columns, with text turned into dummies
    sources: tuple[int, ...] = ()  # each one's place in X as it was given
    n_lags: int = 0
    holidays: Holidays | None = None
