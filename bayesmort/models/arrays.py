"""Arithmetic that is written once, for NumPy arrays and PyTensor variables alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from scipy import special

from bayesmort.data.grid import Floats

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Array: TypeAlias = "Floats | TensorVariable"
ArrayT = TypeVar("ArrayT", Floats, "TensorVariable")
Values: TypeAlias = "Mapping[str, Array]"
Draws: TypeAlias = dict[str, Floats]
"""Parameters by name. Each has a leading axis of draws, of length one for a point estimate."""


@dataclass(frozen=True)
class Ops:
    """The functions that arithmetic operators do not cover, from NumPy or from PyTensor."""

    exp: Callable[..., Array]
    log: Callable[..., Array]
    sqrt: Callable[..., Array]
    abs: Callable[..., Array]
    tanh: Callable[..., Array]
    minimum: Callable[..., Array]
    maximum: Callable[..., Array]
    concatenate: Callable[..., Array]
    matmul: Callable[..., Array]
    gammaln: Callable[..., Array]
    softplus: Callable[..., Array]


_NOT_IN_NUMPY = {"gammaln": special.gammaln, "softplus": lambda x: np.logaddexp(0, x)}
NUMPY = Ops(**{op.name: _NOT_IN_NUMPY.get(op.name) or getattr(np, op.name) for op in fields(Ops)})


def tensor_ops() -> Ops:
    """The same functions for a PyMC graph. Point fits never import PyTensor."""
    import pytensor.tensor as pt

    return Ops(**{op.name: getattr(pt, op.name) for op in fields(Ops)})
