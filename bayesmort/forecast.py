"""`Forecast` lives in `bayesmort.results`, and can still be imported from here."""

from bayesmort.results import Forecast

__all__ = ["Forecast"]
