"""What has draws of central rates: its life tables, summaries, totals, contrasts and long-term rate."""

from bayesmort.surfaces.long_term import LongTermRate
from bayesmort.surfaces.overview import Overview
from bayesmort.surfaces.summaries import summarise
from bayesmort.surfaces.surface import ArraySurface, RateSurface, TotalSurface

__all__ = ["ArraySurface", "LongTermRate", "Overview", "RateSurface", "TotalSurface", "summarise"]
