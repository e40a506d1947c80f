"""Life tables, indicators and annuities: array kernels that know nothing of models."""

from typing import TYPE_CHECKING

from bayesmort.lifetable.annuities import notional_capital
from bayesmort.lifetable.closure import CLOSURES
from bayesmort.lifetable.conversion import m_to_q, q_to_m
from bayesmort.lifetable.table import LifeTable, life_table
from bayesmort.moved import moved_names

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
else:
    __getattr__ = moved_names(__name__, "surfaces", __all__)
