"""The modified Bessel function I on the log scale, for NumPy arrays and PyTensor tensors alike.

Only arithmetic, exp, log and sqrt are used, with no branch, so the result is smooth in both arguments.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Numeric: TypeAlias = "float | NDArray[np.float64] | TensorVariable"

# Debye's polynomials u_k(p) / p^k, as a divisor and the coefficients of rising powers of p^2 (DLMF 10.41).
DEBYE = (
    (24, (3, -5)),
    (1152, (81, -462, 385)),
    (414720, (30375, -369603, 765765, -425425)),
    (39813120, (4465125, -94121676, 349922430, -446185740, 185910725)),
)
ORDER_SHIFT = 10


def _horner(coefficients: Sequence[Numeric], x: Numeric) -> Numeric:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _large_order(order: Numeric, w: Numeric, xp: ModuleType) -> Numeric:
    squared = order * order
    radius_squared = squared + 4 * w
    radius, p_squared = xp.sqrt(radius_squared), squared / radius_squared
    terms = [_horner([np.float64(c / divisor) for c in row], p_squared) for divisor, row in DEBYE]
    series = _horner([1.0, *terms], 1 / radius)
    return radius - order * xp.log((order + radius) / 2) + xp.log(series / xp.sqrt(2 * math.pi * radius))


def log_reduced_bessel(order: Numeric, w: Numeric, xp: ModuleType = np) -> Numeric:
    """log(I(order, z) / (z/2)^order) at w = z^2/4, for order > -1 and w >= 0, to within 1e-6.

    Dividing by the power keeps it finite at z = 0. `xp` is `numpy` or `pytensor.tensor`.
    """
    # The expansion needs a large order: start higher, and come down by the recurrence, which is stable.
    start = _large_order(order + ORDER_SHIFT, w, xp)
    above = xp.exp(_large_order(order + (ORDER_SHIFT + 1), w, xp) - start)
    current: Numeric = 1.0
    for step in range(ORDER_SHIFT, 0, -1):
        above, current = current, (order + step) * current + w * above
    return start + xp.log(current)
