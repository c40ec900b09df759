"""What the series of a panel are called, in results and in messages."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skur._algebra.arrays import Ints

_MAX_LISTED = 5  # items that a message quotes, so that it stays a few lines long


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
        self.keys = list(keys)
        self.code = code


class SeriesWarning(UserWarning):
    """A reason to check some series: a doubtful last value, a stray date, and so on.

    Parameters
    ----------
    message : str
        It names the first of the series, the cause and the remedy.
    keys : sequence
        The ids of all series that the warning concerns; empty for a lone one. The
        attribute is a list.
    code : str
        A short, stable name for the kind of warning. "Limits and errors" lists them.

    Examples
    --------
    >>> import warnings
    >>> import pandas as pd
    >>> from skur import PlugInAR, SeriesWarning, forecast_table
    >>> table = pd.DataFrame(
    ...     {"unique_id": list("aaaab"), "ds": [1, 2, 3, 4, 4], "y": [3, 5, 4, 6, 1]}
    ... )
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     forecasts = forecast_table(PlugInAR(1), table, 1, on_error="skip")
    >>> (warning,) = [w.message for w in caught if w.category is SeriesWarning]
    >>> warning.code, warning.keys
    ('too_short', ['b'])
    """

    def __init__(self, message: str, keys: Sequence = (), code: str = "other") -> None:
        super().__init__(message)
        self.keys = list(keys)
        self.code = code


class SeriesMessage(str):
    """A message about some series that keeps its parts.

    A table uses the parts to join the messages of its chunks into one.
    """

    keys: list[Hashable]
    code: str  # as in `SeriesError` and `SeriesWarning`
    problem: str  # that of the first series, worded to follow its name

    @classmethod
    def of(
        cls, keys: Sequence, code: str, problem: str, lone: Any = None
    ) -> "SeriesMessage":
        """State the first key's problem, and mention the other keys.

        A series without a key is called by its name, `lone`, or else "y".
        """
        if keys:
            text = f"Series {keys[0]!r} {problem}"
        elif isinstance(lone, str):
            text = f"Series {lone!r} {problem}"
        else:
            text = f"y {problem}"
        if len(keys) > 1:
            text += f" Likewise {len(keys) - 1} more: {listing(keys[1:])}."
        message = cls(text)
        message.keys = list(keys)
        message.code = code
        message.problem = problem
        return message

    def as_warning(self) -> SeriesWarning:
        """Return the warning that has this text, these keys and this code."""
        return SeriesWarning(self, self.keys, self.code)


@dataclass(frozen=True)
class Names:
    """The keys of a panel, and the columns of y.

    There is a series for each key in each column. Series are numbered through the keys
    of the first column, then those of the second, and so on.
    """

    keys: pd.MultiIndex | None  # None if y is indexed by time alone
    variables: tuple[Hashable, ...] = (None,)

    def __len__(self) -> int:
        """Return the number of series: one for each key and variable."""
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
        column, key = np.divmod(np.arange(len(self)), self.n_keys)
        variables = pd.Index(self.variables, name="variable", tupleize_cols=False)
        levels = [variables[column]]
        if self.keys is not None:
            keys = self.keys[key]
            levels += [keys.get_level_values(level) for level in range(keys.nlevels)]
        return Names(pd.MultiIndex.from_arrays(levels))

    def describe(self, series: Ints, code: str, problem: str) -> SeriesMessage:
        """Word the `problem` of the first of `series`, and mention the others."""
        all_keys, keys = self.by_series.keys, []
        if all_keys is not None:
            distinct = pd.unique(np.asarray(series))
            keys = _without_lone_level(all_keys[distinct]).tolist()
        return SeriesMessage.of(keys, code, problem, self.variables[0])

    def error(self, series: Ints, code: str, problem: str) -> SeriesError:
        """Return the error for series that share a fault. `problem` is the first's."""
        message = self.describe(series, code, problem)
        return SeriesError(message, message.keys, code)

    def warning(self, series: Ints, code: str, problem: str) -> SeriesWarning:
        """Return the warning about some series. `problem` is the first's."""
        return self.describe(series, code, problem).as_warning()

    def index(self, series: Ints, inner: pd.Index) -> pd.Index:
        """Put the key of each row's series in front of `inner`, if there are keys."""
        if self.keys is None:
            return inner
        if not isinstance(inner, pd.MultiIndex):
            inner = pd.MultiIndex.from_arrays([inner])
        key_codes = [codes[series] for codes in self.keys.codes]
        return pd.MultiIndex(
            levels=[*self.keys.levels, *inner.levels],
            codes=[*key_codes, *inner.codes],
            names=[*self.keys.names, *inner.names],
            verify_integrity=False,
        )

    def label(self, values: NDArray, name: str) -> Any:
        """Label one value for each series by key. A lone series gives a bare number."""
        keys = self.by_series.keys
        if keys is None:
            return values.item()
        return pd.Series(values, _without_lone_level(keys), name=name, copy=True)

    def find(self, other: "Names", role: str) -> Ints:
        """Return the place among these keys of each of `other`'s keys, or -1.

        Levels that have the same names on both sides are matched by name.
        """
        if other._n_index_levels != self._n_index_levels:
            raise ValueError(
                f"{role} has {other._n_index_levels} index level(s), but the y given "
                f"to fit has {self._n_index_levels}. Index both by the same series "
                "levels, then time."
            )
        if self.keys is None or other.keys is None:
            return np.zeros(1, dtype=np.int64)
        keys, level_names = other.keys, self.keys.names
        are_distinct = len(set(level_names)) == len(level_names)
        if are_distinct and set(level_names) == set(keys.names):
            keys = keys.reorder_levels([keys.names.index(n) for n in level_names])
        return self.keys.get_indexer(keys)

    @property
    def _n_index_levels(self) -> int:
        """The number of levels in the data's index: those of the keys, and time."""
        return 1 if self.keys is None else self.keys.nlevels + 1


def _without_lone_level(keys: pd.MultiIndex) -> pd.Index:
    """Make keys of one level a plain index, so that they read "a" and not ("a",)."""
    return keys if keys.nlevels > 1 else keys.get_level_values(0)


def listing(items: Sequence[object]) -> str:
    """Quote the first few items for a message."""
    quoted = ", ".join(map(repr, items[:_MAX_LISTED]))
    return f"{quoted}, ..." if len(items) > _MAX_LISTED else quoted
