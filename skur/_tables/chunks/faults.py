"""Find the series that stop some work on a chunk, and do the work without them.

A `SeriesError` names its series. Those behind any other error are found by halving.
An error is *general* if it is no fault of a series, such as that of a bad parameter.
A general error is raised as it is.
"""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from skur._algebra.arrays import Ints
from skur._series.rows.names import SeriesError, SeriesMessage
from skur._warnings import collected, warn

T = TypeVar("T")
# A function that is told of series that are left out. It may raise instead.
OnFault = Callable[[SeriesMessage], None]

FAILED = "forecaster_failed"  # the code of any error that has none of its own
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]\d+)?")
_IS_FINAL = "_skur_is_final"  # the attribute by which `final` marks an error


def skipping_faults(
    attempt: Callable[[Ints], T],
    keys: Ints,
    on_fault: OnFault,
    worker: Hashable = "skur",
    is_general: Callable[[Exception], bool] | None = None,
) -> T | None:
    """Call `attempt` on all series, and again without any on which it fails.

    `attempt` takes places in `keys`. The series at fault go to `on_fault`, in messages
    that say that they failed in `worker`. Only the warnings of the call that succeeds
    are issued. The result is None if no series is left.

    `is_general` judges the error of a lone series. Without it, an error is general if
    it is one of skur's refusals, and other series meet it too.
    """
    search = _Search(attempt, keys, on_fault, worker, is_general)
    places = np.arange(len(keys))
    while len(places):
        try:
            with collected() as warnings_of_attempt:
                result = attempt(places)
        except Exception as error:
            remaining = search.without_faults(places, error)
            if len(remaining) == len(places):  # the series fail only together
                final(error)
                raise
            places = remaining
        else:
            for warning in warnings_of_attempt:
                warn(warning)
            return result
    return None


def ignore_fault(message: SeriesMessage) -> None:
    """Pass over a fault, which a later pass over the table will meet again."""


def final(error: Exception) -> Exception:
    """Mark an error as the call's outcome, so that no outer search goes through it."""
    setattr(error, _IS_FINAL, True)
    return error


def error_of(call: Callable[[], object]) -> Exception | None:
    """Make a call without its warnings, and return the error that it raises, if any."""
    try:
        with collected():
            call()
    except Exception as error:
        _raise_if_final(error)
        return error
    return None


def is_same_error(error: Exception, other: Exception | None) -> bool:
    """Tell whether two errors have one type, and one text but for its numbers."""
    has_same_words = without_numbers(str(error)) == without_numbers(str(other))
    return type(error) is type(other) and has_same_words


def without_numbers(text: str) -> str:
    """Drop the numbers of a message, in which those of one fault differ by series."""
    return _NUMBER.sub("", text)


@dataclass(frozen=True)
class _Search:
    """The search for the series at fault, with the arguments of `skipping_faults`."""

    attempt: Callable[[Ints], object]
    keys: Ints
    on_fault: OnFault
    worker: Hashable
    is_general: Callable[[Exception], bool] | None

    def without_faults(self, places: Ints, error: Exception | None) -> Ints:
        """Report the series behind the error of some `places`, and return the rest."""
        if error is None:
            return places
        _raise_if_final(error)
        message = error.args[0] if error.args else None
        if isinstance(error, SeriesError) and isinstance(message, SeriesMessage):
            is_named = np.isin(self.keys[places], np.array(error.keys))
            if is_named.any():
                self.on_fault(message)
                return places[~is_named]
        if len(places) == 1:
            self._blame(int(self.keys[places[0]]), error)
            return places[:0]
        halves = np.array_split(places, 2)
        return np.concatenate(
            [self.without_faults(half, self._error_of(half)) for half in halves]
        )

    def _error_of(self, places: Ints) -> Exception | None:
        """Return the error that the series at some places raise together, if any."""
        return error_of(lambda: self.attempt(places))

    def _blame(self, key: int, error: Exception) -> None:
        """Report that a series fails alone, or raise its error if that is general."""
        if (self.is_general or self._is_refusal_of_all)(error):
            raise final(error)
        code = FAILED
        if isinstance(error, SeriesError) and error.code != "other":
            code = error.code
        problem = f"failed in {self.worker}: {_quoted(error)}"
        try:
            self.on_fault(SeriesMessage.of([key], code, problem))
        except SeriesError as named:
            raise named from error  # so that the traceback shows where it arose

    def _is_refusal_of_all(self, error: Exception) -> bool:
        """Tell whether skur refuses the first, the middle and the last series alike.

        skur refuses a call with these two types alone, so any other is a crash.
        """
        if type(error) not in (ValueError, TypeError):
            return False
        n_series = len(self.keys)
        witnesses = np.unique([0, n_series // 2, n_series - 1])[:, None]
        return all(is_same_error(error, self._error_of(one)) for one in witnesses)


def _raise_if_final(error: Exception) -> None:
    """Raise an error that an inner search has settled, or a lack of memory."""
    if isinstance(error, MemoryError) or hasattr(error, _IS_FINAL):
        raise error


def _quoted(error: Exception) -> str:
    """Quote an error. Only a `ValueError` is written to be read without its type."""
    text, kind = str(error), type(error).__name__
    if isinstance(error, ValueError) or not text:
        return text or kind
    return f"{kind}: {text}"
