"""What the series of a panel are called, in results and in messages."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skur._core.algebra.arrays import Ints

_MAX_LISTED = 5


class SeriesError(ValueError):
    """A fault in some series: too short, irregular dates, a hole in X, and so on.

    Parameters
    ----------
    message : str
        It names the first series at fault, the cause and the remedy.
    keys : sequence
        The ids of all series that were found to have the fault; empty for a lone one.
        The attribute is a list.
    code : str
        A short, stable name for the kind of fault. "Limits and errors" lists them.

    Examples
    --------
    >>> import pandas as pd
    >>> from skur import PlugInAR, SeriesError
    >>> shops = {"a": pd.Series([3.0, 5, 4, 6]), "b": pd.Series([1.0])}
    >>> try:
    ...     PlugInAR(1).fit(pd.concat(shops).to_frame("sales"))
    ... except SeriesError as error:
    ...     print(error.code, error.keys)
    too_short ['b']
    """

    def __init__(self, message: str, keys: Sequence = (), code: str = "other") -> None:
        super().__init__(message)
        self.keys, self.code = list(keys), code


class SeriesMessage(str):
    """A message about some series that keeps its parts, so that a table can join it."""

    keys: list[Hashable]
    code: str  # as `SeriesError.code`; warnings have theirs too
    problem: str  # that of the first series

    @classmethod
    def of(
        cls, keys: Sequence, code: str, problem: str, lone: Any = None
    ) -> "SeriesMessage":
        """Name the first key and mention the rest. Without keys, name the `lone` y."""
        subject = f"Series {lone!r}" if isinstance(lone, str) else "y"
        if keys:
            subject = f"Series {keys[0]!r}"
        also = f" Likewise {len(keys) - 1} more: {listing(keys[1:])}."
        message = cls(f"{subject} {problem}{also if keys[1:] else ''}")
        message.keys, message.code, message.problem = list(keys), code, problem
        return message


@dataclass(frozen=True)
class Names:
    """The keys of a panel, and the columns of y. Series run column by column."""

    keys: pd.MultiIndex | None
    variables: tuple[Hashable, ...] = (None,)

    def __len__(self) -> int:
        return self.n_keys * len(self.variables)

    @property
    def n_keys(self) -> int:
        """The number of series in each column."""
        return 1 if self.keys is None else len(self.keys)

    @cached_property
    def by_series(self) -> "Names":
        """The same series with one key each: several columns become a leading level."""
        if len(self.variables) == 1:
            return self
        variable, key = np.divmod(np.arange(len(self)), self.n_keys)
        arrays = [
            pd.Index(self.variables, name="variable", tupleize_cols=False)[variable]
        ]
        if self.keys is not None:
            arrays += map(self.keys[key].get_level_values, range(self.keys.nlevels))
        return Names(pd.MultiIndex.from_arrays(arrays))

    def describe(self, series: Ints, code: str, problem: str) -> SeriesMessage:
        """Put the first of `series` in front of its `problem`, and mention the rest."""
        keys = self.by_series._keys_of(pd.unique(np.asarray(series)))
        return SeriesMessage.of(keys, code, problem, self.variables[0])

    def error(self, series: Ints, code: str, problem: str) -> SeriesError:
        """Return the error for series that share a fault; `problem` is the first's."""
        message = self.describe(series, code, problem)
        return SeriesError(message, message.keys, code)

    def index(self, series: Ints, inner: pd.Index) -> pd.Index:
        """Put each row's series in front of `inner`, if this is a panel."""
        if self.keys is None:
            return inner
        if not isinstance(inner, pd.MultiIndex):
            inner = pd.MultiIndex.from_arrays([inner])
        return pd.MultiIndex(
            levels=[*self.keys.levels, *inner.levels],
            codes=[*(codes[series] for codes in self.keys.codes), *inner.codes],
            names=[*self.keys.names, *inner.names],
            verify_integrity=False,
        )

    def label(self, values: NDArray, name: str) -> Any:
        """Return one value for each series: a Series by key, or a lone number."""
        if (keys := self.by_series.keys) is None:
            return values.item()
        return pd.Series(values, index=_flat(keys), name=name, copy=True)

    def find(self, other: "Names", role: str) -> Ints:
        """Return the place here of each of `other`'s keys, or -1."""
        depth, other_depth = (
            0 if names.keys is None else names.keys.nlevels for names in (self, other)
        )
        if depth != other_depth:
            raise ValueError(
                f"{role} has {other_depth + 1} index level(s), but the y given to fit "
                f"has {depth + 1}. Index both by the same series levels, then time."
            )
        if self.keys is None:
            return np.zeros(1, dtype=np.int64)
        keys, levels = other.keys, self.keys.names
        assert keys is not None
        if len(set(levels)) == len(levels) and set(levels) == set(keys.names):
            keys = keys.reorder_levels([keys.names.index(name) for name in levels])
        return self.keys.get_indexer(keys)

    def _keys_of(self, series: Ints) -> list[Hashable]:
        return [] if self.keys is None else _flat(self.keys[series]).tolist()


def _flat(keys: pd.MultiIndex) -> pd.Index:
    return keys if keys.nlevels > 1 else keys.get_level_values(0)


def listing(items: Sequence[object]) -> str:
    """Quote the first few items."""
    more = ", ..." if len(items) > _MAX_LISTED else ""
    return ", ".join(map(repr, items[:_MAX_LISTED])) + more
