"""The mortality basis: published tables and scales, a fit's paths, and the tables that they give."""

from bayesmort.actuarial.basis.paths import Basis
from bayesmort.surfaces.single_ages import AGES

__all__ = ["AGES", "Basis"]
