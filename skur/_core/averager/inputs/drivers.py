"""The former home of `Holidays`."""

from skur._core.averager.inputs.calendar import Holidays

__all__ = ["Holidays"]
