"""A scheme's members, their run-off on every path, and the liability with its capital."""

from bayesmort.actuarial.valuation.liability import Valuation, value

__all__ = ["Valuation", "value"]
