"""PyTensor's scalar operations, by class name, in terms of the kernel's."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from bayesmort.inference.tape import kernel as k
from bayesmort.inference.tape.builder import Slots, TapeBuilder, Value, shape_of

DIRECT = {
    "Exp": k.EXP, "Log": k.LOG, "Log1p": k.LOG1P, "GammaLn": k.LGAMMA, "Softplus": k.SOFTPLUS,
    "Sqrt": k.SQRT, "Abs": k.ABS, "Tanh": k.TANH, "Expm1": k.EXPM1, "Erfc": k.ERFC, "Sin": k.SIN,
    "Cos": k.COS, "ArcTan": k.ARCTAN, "Floor": k.FLOOR, "Sub": k.SUB, "TrueDiv": k.DIV, "LT": k.LESS,
    "LE": k.LESS_EQUAL, "EQ": k.EQUAL, "AND": k.MUL,
}  # fmt: skip


def _fold(b: TapeBuilder, op: int, operands: tuple[Value, ...]) -> Value:
    """Combine the constants first, and the small operands before the large."""
    variables: list[Value] = [x for x in operands if isinstance(x, Slots)]
    if constants := [np.asarray(x, float) for x in operands if not isinstance(x, Slots)]:
        variables.append(reduce(np.add if op == k.ADD else np.multiply, constants))
    return reduce(lambda x, y: b.apply(op, x, y), sorted(variables, key=lambda x: np.prod(shape_of(x))))


def _switch(b: TapeBuilder, condition: Value, yes: Value, no: Value) -> Value:
    if isinstance(condition, Slots):
        return b.apply(k.SWITCH, yes, no, condition)
    return Slots(np.where(condition, b.slots(yes), b.slots(no)))


def _power(b: TapeBuilder, base: Value, exponent: Value) -> Value:
    if isinstance(exponent, Slots) or len(np.unique(exponent)) != 1 or (power := np.ravel(exponent)[0]) % 1:
        log = b.apply(k.LOG, base) if isinstance(base, Slots) else np.log(np.asarray(base, float))
        return b.apply(k.EXP, b.apply(k.MUL, exponent, log))
    result: Value = np.ones(np.broadcast_shapes(shape_of(base), shape_of(exponent)))
    for digit in f"{abs(int(power)):b}":
        result = b.apply(k.MUL, result, result) if isinstance(result, Slots) else result
        result = b.apply(k.MUL, result, base) if digit == "1" else result
    return b.apply(k.DIV, 1.0, result) if power < 0 else result


def _negative(b: TapeBuilder, x: Value) -> Value:
    return b.apply(k.MUL, x, -1.0)


def _maximum(b: TapeBuilder, x: Value, y: Value) -> Value:
    return b.apply(k.SWITCH, y, x, b.apply(k.LESS, x, y))


def _minimum(b: TapeBuilder, x: Value, y: Value) -> Value:
    return b.apply(k.SWITCH, y, x, b.apply(k.LESS, y, x))


_UNARY: dict[str, Callable[[TapeBuilder, Value], Value]] = {
    "Neg": _negative,
    "Identity": lambda b, x: x,
    "Sqr": lambda b, x: b.apply(k.MUL, x, x),
    "Reciprocal": lambda b, x: b.apply(k.DIV, 1.0, x),
    "Sigmoid": lambda b, x: b.apply(k.DIV, 1.0, b.apply(k.ADD, b.apply(k.EXP, _negative(b, x)), 1.0)),
    "Log1mexp": lambda b, x: b.apply(k.LOG, _negative(b, b.apply(k.EXPM1, x))),
    "Erf": lambda b, x: b.apply(k.SUB, 1.0, b.apply(k.ERFC, x)),
    "Sign": lambda b, x: b.apply(k.SUB, b.apply(k.LESS, 0.0, x), b.apply(k.LESS, x, 0.0)),
    "Invert": lambda b, x: b.apply(k.SUB, 1.0, x),
    "IsNan": lambda b, x: b.apply(k.SUB, 1.0, b.apply(k.EQUAL, x, x)),
    "IsInf": lambda b, x: b.apply(k.EQUAL, b.apply(k.ABS, x), np.inf),
}
_BINARY: dict[str, Callable[[TapeBuilder, Value, Value], Value]] = {
    "Pow": _power,
    "Maximum": _maximum,
    "ScalarMaximum": _maximum,
    "Minimum": _minimum,
    "ScalarMinimum": _minimum,
    "Second": lambda b, _, x: x,
    "GT": lambda b, x, y: b.apply(k.LESS, y, x),
    "GE": lambda b, x, y: b.apply(k.LESS_EQUAL, y, x),
    "NEQ": lambda b, x, y: b.apply(k.SUB, 1.0, b.apply(k.EQUAL, x, y)),
    "OR": lambda b, x, y: b.apply(k.LESS, 0.0, b.apply(k.ADD, x, y)),
}
_TERNARY: dict[str, Callable[[TapeBuilder, Value, Value, Value], Value]] = {
    "Switch": _switch,
    "Clip": lambda b, x, low, high: _minimum(b, _maximum(b, x, low), high),
}
COMPOSED: dict[str, Callable[..., Value]] = {
    "Add": lambda b, *xs: _fold(b, k.ADD, xs),
    "Mul": lambda b, *xs: _fold(b, k.MUL, xs),
    **_UNARY,
    **_BINARY,
    **_TERNARY,
}
