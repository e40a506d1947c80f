"""Mortality data: the table of cells, its axes, selection and regrouping."""

from typing import TYPE_CHECKING

from bayesmort.data.mortality import MortalityData
from bayesmort.moved import moved_names

__all__ = ["MortalityData", "read", "read_scenario"]

if TYPE_CHECKING:
    from bayesmort.readers import read, read_scenario
else:
    __getattr__ = moved_names(__name__, "readers", __all__)
