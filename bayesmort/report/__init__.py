"""Plots, tables and self-contained HTML reports."""

from bayesmort.report.writing import write_fit, write_forecast

__all__ = ["write_fit", "write_forecast"]
