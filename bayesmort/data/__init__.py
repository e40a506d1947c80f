"""Mortality data: the table of cells, and readers for the files it comes in."""

from bayesmort.data.mortality import MortalityData
from bayesmort.data.reading import read, read_scenario

__all__ = ["MortalityData", "read", "read_scenario"]
