"""Life tables, indicators and annuities: array kernels that know nothing of models."""

from typing import TYPE_CHECKING

from bayesmort.lifetable.annuities import notional_capital
from bayesmort.lifetable.closure import CLOSURES
from bayesmort.lifetable.conversion import m_to_q, q_to_m
from bayesmort.lifetable.table import LifeTable, life_table

__all__ = [
    "CLOSURES",
    "ArraySurface",
    "LifeTable",
    "LongTermRate",
    "Overview",
    "RateSurface",
    "TotalSurface",
    "life_table",
    "m_to_q",
    "notional_capital",
    "q_to_m",
    "summarise",
]

if TYPE_CHECKING:
    from bayesmort.surfaces import ArraySurface, LongTermRate, Overview, RateSurface, TotalSurface, summarise
else:  # released import paths for the names of bayesmort.surfaces, which itself imports this package

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'bayesmort.lifetable' has no attribute {name!r}")
        from bayesmort import surfaces

        return vars(surfaces)[name]
