"""Mortality data: the table of cells, its axes, selection and regrouping."""

from typing import TYPE_CHECKING

from bayesmort.data.mortality import MortalityData

__all__ = ["MortalityData", "read", "read_scenario"]

if TYPE_CHECKING:
    from bayesmort.readers import read, read_scenario
else:  # released import paths for two functions of bayesmort.readers, which itself imports this package

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'bayesmort.data' has no attribute {name!r}")
        from bayesmort import readers

        return vars(readers)[name]
