"""The classes that only older saved models name."""

from skur._legacy.format1 import Averaging1, Selection1, Terms1

LEGACY_CLASSES: dict[str, type] = {
    "terms of format 1": Terms1,
    "selection of format 1": Selection1,
    "averaging of format 1": Averaging1,
}
