"""The former home of the folds of a search."""

from skur.forecasters._scoring import checked_splitter

__all__ = ["checked_splitter"]
