"""Plots, tables and self-contained HTML reports."""

from bayesmort.report.estimates import write_estimates
from bayesmort.report.excess import write_excess
from bayesmort.report.experience import write_experience
from bayesmort.report.fit_and_forecast import write_fit, write_forecast
from bayesmort.report.projected_tables import write_tables
from bayesmort.report.reading import write_reading
from bayesmort.report.valuation import write_valuation

__all__ = [
    "write_estimates",
    "write_excess",
    "write_experience",
    "write_fit",
    "write_forecast",
    "write_reading",
    "write_tables",
    "write_valuation",
]
