"""Life expectancy within a range of ages, which needs no closure."""

import numpy as np

from bayesmort.data.grid import Floats, Integers


def years_lived(m: Floats, widths: Floats | Integers) -> Floats:
    """From the first age to the end of the last, for central rates (..., age), each a constant force.

    The last width may be infinite, if that group's rate is positive.
    """
    m = np.maximum(m, 1e-12)
    hazard = m * widths
    before = np.zeros_like(hazard)
    before[..., 1:] = hazard[..., :-1].cumsum(axis=-1)
    return (np.exp(-before) * -np.expm1(-hazard) / m).sum(axis=-1)
