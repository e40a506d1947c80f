"""Point estimates, NUTS, the Laplace approximation and diagnostics."""

from bayesmort.moved import moved_names

__all__ = ["Fit", "fit", "load"]
__getattr__ = moved_names(__name__, "results", __all__)
