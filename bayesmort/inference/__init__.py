"""Point estimates, NUTS, diagnostics, the Fit and its file."""

from bayesmort.inference.fitting import fit
from bayesmort.inference.result import Fit
from bayesmort.inference.storage import load

__all__ = ["Fit", "fit", "load"]
