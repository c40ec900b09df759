"""The former home of the codes of the `holidays` package."""

from skur._series.time.holidays import _read_code as of_code

__all__ = ["of_code"]
