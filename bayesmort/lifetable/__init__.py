"""Life tables, indicators and pensions: array kernels that know nothing of models."""

from bayesmort.lifetable.closure import CLOSURES
from bayesmort.lifetable.conversion import m_to_q, q_to_m
from bayesmort.lifetable.long_term import LongTermRate
from bayesmort.lifetable.overview import Overview
from bayesmort.lifetable.pensions import notional_capital
from bayesmort.lifetable.summaries import summarise
from bayesmort.lifetable.surface import ArraySurface, RateSurface, TotalSurface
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
