"""A released import path."""

from bayesmort.errors import IncompleteDataError

__all__ = ["IncompleteDataError"]
