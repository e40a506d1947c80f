"""The mortality basis: published tables and scales, a fit's paths, and the tables that they give."""

from bayesmort.actuarial.basis.paths import AGES, Basis

__all__ = ["AGES", "Basis"]
