"""Coordinates in which a posterior is close to a standard normal."""

from bayesmort.inference.whitening.general import Whitening, whiten

__all__ = ["Whitening", "whiten"]
