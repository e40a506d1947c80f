"""Point estimates, NUTS, the Laplace approximation and diagnostics."""

from importlib import import_module

__all__ = ["Fit", "fit", "load"]


def __getattr__(name: str) -> object:
    """`Fit`, `fit` and `load` live in `bayesmort.results`, and can still be imported from here."""
    if name in __all__:
        return getattr(import_module("bayesmort.results"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
