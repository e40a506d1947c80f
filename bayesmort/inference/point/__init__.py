"""Point estimates: maximum likelihood, and what stands in where it does not exist."""

from bayesmort.inference.point.estimators import Estimate, estimate, rough_estimate

__all__ = ["Estimate", "estimate", "rough_estimate"]
