"""The time series that an index follows: its description, its graph, its estimate and its future."""

from bayesmort.models.dynamics.specification import MEAN_REVERTING, Dynamics

__all__ = ["MEAN_REVERTING", "Dynamics"]
