"""The interpreter of tapes.

An instruction is a row (operation, out, size, a, b, c, d) of positions in one array of values; a second
array of the same layout holds the adjoints. Everything that the kernel calls is in this file, because
numba's cache notices changes to this file only.
"""

import math
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import carray, cfunc, njit, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Intrinsic = tuple[Signature, Callable[..., ir.Value]]

# Functions of one argument (up to FLOOR) leave their derivative at b.
EXP, LOG, LOG1P, LGAMMA, SOFTPLUS, SQRT, ABS, TANH, EXPM1, ERFC, SIN, COS, ARCTAN, FLOOR = range(14)
ADD, SUB, MUL, DIV, LESS, LESS_EQUAL, EQUAL, SWITCH = range(14, 22)
GATHER, SCATTER, CUMSUM, MATMUL, SOLVE, FACTOR, WEIGH = range(22, 29)

LN2_HIGH, LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
STIRLING_FROM = 12.0
LOCK_WIDTH = 16  # a cache line to each lock
BAND = 16  # rows of a triangular factor that are stored at one width
UNBOUNDED = 2**40
PLAIN, TRANSPOSED = ord("N"), ord("T")

_options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_exact = njit(fastmath={"contract"}, _nrt=False, forceinline=True, **_options)
_summing = njit(fastmath={"contract", "reassoc", "nsz"}, _nrt=False, forceinline=True, **_options)


@intrinsic
def _bits(_context: Context, _value: types.Type) -> Intrinsic:
    return types.int64(types.float64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def _float(_context: Context, _value: types.Type) -> Intrinsic:
    return types.float64(types.int64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def _pointer(_context: Context, address: types.Type) -> Intrinsic:
    return types.voidptr(address), lambda c, builder, s, args: builder.inttoptr(
        args[0], c.get_value_type(s.return_type)
    )


@intrinsic
def _address(_context: Context, pointer: types.Type) -> Intrinsic:
    return types.int64(pointer), lambda _c, builder, _s, args: builder.ptrtoint(args[0], ir.IntType(64))


@intrinsic
def _exchange(_context: Context, address: types.Type, _value: types.Type) -> Intrinsic:
    def generate(_c: BaseContext, builder: ir.IRBuilder, _s: Signature, args: list[ir.Value]) -> ir.Value:
        return builder.atomic_rmw(
            "xchg", builder.inttoptr(args[0], ir.IntType(64).as_pointer()), args[1], "seq_cst"
        )

    return types.int64(address, types.int64), generate


@intrinsic
def _call_by_reference(_context: Context, function: types.Type, arguments: types.Type) -> Intrinsic:
    """Call a Fortran routine at an address: an array is passed as its data, and a number by its address."""

    def generate(c: BaseContext, builder: ir.IRBuilder, _s: Signature, args: list[ir.Value]) -> ir.Value:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(c.make_array(kind)(c, builder, value).data)
            else:
                pointers.append(cgutils.alloca_once_value(builder, value))
        routine = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(args[0], routine.as_pointer()), pointers)
        return c.get_dummy_value()

    return types.none(types.int64, arguments), generate


# The C library's exp and log take one number a call; these have no branch, so their loops use SIMD.
@_exact
def _exp(x: float) -> float:
    shifted = x * 1.4426950408889634 + ROUNDER
    k = shifted - ROUNDER
    r = x - k * LN2_HIGH - k * LN2_LOW
    c, r2 = EXP_SERIES, r * r
    even = c[2] + r2 * (c[4] + r2 * (c[6] + r2 * (c[8] + r2 * (c[10] + r2 * c[12]))))
    odd = c[3] + r2 * (c[5] + r2 * (c[7] + r2 * (c[9] + r2 * c[11])))
    result = (1.0 + (r + r2 * (even + r * odd))) * _float((_bits(shifted) + 1023) << 52)
    result = 0.0 if x < -708.0 else result
    return np.inf if x > 709.0 else result


@_exact
def _log(x: float) -> float:
    bits = _bits(x) + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    k = _float(((bits >> 52) & 0x7FF) | 0x4330000000000000) - (2.0**52 + 1023)
    mantissa = _float((bits & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E667F3BCD)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    first = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    second = 2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17)))
    result = k * LN2_HIGH + (2.0 * s + (s * (s2 * first + s4 * second) + k * LN2_LOW))
    result = result if x < np.inf else x
    result = -np.inf if x == 0.0 else result
    return np.nan if x < 0.0 else result


@_exact
def _log1p(x: float) -> float:
    u = 1.0 + x
    lost = (x - (u - 1.0)) / u
    return _log(u) + (lost if lost == lost else 0.0)


@_exact
def _stirling(x: float) -> tuple[float, float]:
    """Log-gamma and digamma of a large argument."""
    log, r = _log(x), 1.0 / x
    q = r * r
    series = r * (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q * (1 / 1680 - q * (1 / 1188)))))
    slope = q * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q * (1 / 240 - q * (1 / 132)))))
    return (x - 0.5) * log - x + 0.9189385332046728 + series, log - 0.5 * r - slope


@_exact
def _rare(op: int, x: float) -> tuple[float, float]:
    if op == TANH:
        return math.tanh(x), 1.0 - math.tanh(x) ** 2
    if op == EXPM1:
        return math.expm1(x), math.exp(x)
    if op == ERFC:
        return math.erfc(x), -1.1283791670955126 * math.exp(-x * x)
    if op == SIN:
        return math.sin(x), math.cos(x)
    if op == COS:
        return math.cos(x), -math.sin(x)
    if op == ARCTAN:
        return math.atan(x), 1.0 / (1.0 + x * x)
    return np.floor(x), 0.0


@_exact
def _unary(op: int, n: int, y: Doubles, x: Doubles, slope: Doubles) -> None:
    if op == EXP:  # its slope is its value
        for i in range(n):
            y[i] = _exp(x[i])
    elif op == LOG:
        for i in range(n):
            y[i], slope[i] = _log(x[i]), 1.0 / x[i]
    elif op == LOG1P:
        for i in range(n):
            y[i], slope[i] = _log1p(x[i]), 1.0 / (1.0 + x[i])
    elif op == LGAMMA:
        for i in range(n):
            y[i], slope[i] = _stirling(x[i])
        for i in range(n):
            if x[i] < STIRLING_FROM:
                shifted, product, derivative = x[i] if x[i] >= 0.0 else np.nan, 1.0, 0.0
                while shifted < STIRLING_FROM:
                    product, derivative = product * shifted, derivative * shifted + product
                    shifted += 1.0
                value, digamma = _stirling(shifted)
                y[i], slope[i] = value - math.log(product), digamma - derivative / product
    elif op == SOFTPLUS:
        for i in range(n):
            slope[i] = _exp(-abs(x[i]))
        for i in range(n):
            y[i] = _log1p(slope[i]) + (x[i] if x[i] > 0.0 else 0.0)
        for i in range(n):
            small = slope[i]
            slope[i] = (1.0 if x[i] > 0.0 else small) / (1.0 + small)
    elif op == SQRT:
        for i in range(n):
            root = np.sqrt(x[i])
            y[i], slope[i] = root, 0.5 / root
    elif op == ABS:
        for i in range(n):
            y[i], slope[i] = abs(x[i]), (1.0 if x[i] > 0.0 else 0.0) - (1.0 if x[i] < 0.0 else 0.0)
    else:
        for i in range(n):
            y[i], slope[i] = _rare(op, x[i])


@_exact
def _binary(op: int, n: int, y: Doubles, a: Doubles, b: Doubles, c: Doubles) -> None:
    if op == ADD:
        for i in range(n):
            y[i] = a[i] + b[i]
    elif op == SUB:
        for i in range(n):
            y[i] = a[i] - b[i]
    elif op == MUL:
        for i in range(n):
            y[i] = a[i] * b[i]
    elif op == DIV:
        for i in range(n):
            y[i] = a[i] / b[i]
    elif op == SWITCH:
        for i in range(n):
            y[i] = a[i] if c[i] != 0.0 else b[i]
    else:
        for i in range(n):
            y[i] = ((a[i] < b[i]) & (op != EQUAL)) | ((a[i] == b[i]) & (op != LESS))


@_summing
def _dot(n: int, a: Doubles, b: Doubles) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@_summing
def _add_scaled(n: int, y: Doubles, scale: float, x: Doubles) -> None:
    for i in range(n):
        y[i] += scale * x[i]


@_summing
def _times_vector(rows: int, n: int, y: Doubles, matrix: Doubles | Singles, x: Doubles) -> None:
    """Add a (rows, n) matrix times x to y, four rows at a time to spare loads."""
    for row in range(0, rows - 3, 4):
        p, q, r, s = (
            matrix[row * n :],
            matrix[(row + 1) * n :],
            matrix[(row + 2) * n :],
            matrix[(row + 3) * n :],
        )
        a = b = c = d = 0.0
        for i in range(n):
            a, b, c, d = a + p[i] * x[i], b + q[i] * x[i], c + r[i] * x[i], d + s[i] * x[i]
        out = y[row:]
        out[0], out[1], out[2], out[3] = out[0] + a, out[1] + b, out[2] + c, out[3] + d
    for row in range(rows - rows % 4, rows):
        y[row] += _dot(n, matrix[row * n :], x)


@_summing
def _vector_times(rows: int, n: int, y: Doubles, matrix: Doubles | Singles, x: Doubles) -> None:
    """Add x times a (rows, n) matrix to y."""
    for row in range(0, rows - 3, 4):
        p, q, r, s = (
            matrix[row * n :],
            matrix[(row + 1) * n :],
            matrix[(row + 2) * n :],
            matrix[(row + 3) * n :],
        )
        a, b, c, d = x[row], x[row + 1], x[row + 2], x[row + 3]
        for i in range(n):
            y[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
    for row in range(rows - rows % 4, rows):
        _add_scaled(n, y, x[row], matrix[row * n :])


@_summing
def _chain(n: int, y: Doubles, adjoint: Doubles, slope: Doubles) -> None:
    """An adjoint of zero stays zero, so that a branch not taken may be undefined."""
    for i in range(n):
        term = adjoint[i] * slope[i]
        y[i] += term if adjoint[i] != 0.0 else 0.0


@_summing
def _move(memory: Doubles, dense: int, runs: Integers, count: int, gather: bool) -> None:
    """Add scattered runs (start, length, step of 0 or 1) to a dense range, or the range to the runs."""
    for run in range(count):
        start, length, step = runs[3 * run], runs[3 * run + 1], runs[3 * run + 2]
        here, there = memory[dense:], memory[start:]
        dense += length
        if length == 1:
            if gather:
                here[0] += there[0]
            else:
                there[0] += here[0]
        elif step:
            _add_scaled(length, here if gather else there, 1.0, there if gather else here)
        elif gather:
            value = there[0]
            for i in range(length):
                here[i] += value
        else:
            total = 0.0
            for i in range(length):
                total += here[i]
            there[0] += total


@_summing
def _forward(code: Integers, runs: Integers, factors: Singles, gemm: int, v: Doubles) -> float:
    total = 0.0
    for k in range(len(code)):
        op, out, n, a = code[k, 0], code[k, 1], code[k, 2], code[k, 3]
        b, c, d = code[k, 4], code[k, 5], code[k, 6]
        y, x = v[out:], v[a:]
        if op <= FLOOR:
            _unary(op, n, y, x, v[b:])
        elif op <= SWITCH:
            _binary(op, n, y, x, v[b:], v[c:])
        elif op == WEIGH:  # d values, with their weights at b
            weights = v[b:]
            for i in range(d):
                term = weights[i] * x[i]
                total += term if weights[i] != 0.0 else 0.0
        elif op == CUMSUM:  # along the first axis; rows of length c
            for i in range(n):
                y[i] = x[i] + (y[i - c] if i >= c else 0.0)
        elif op == SOLVE:  # a lower triangle of order c; one right-hand side a row
            for row in range(0, n, c):
                for i in range(c):
                    y[row + i] = (v[b + row + i] - _dot(i, x[i * c :], y[row:])) / x[i * c + i]
        else:
            for i in range(n):
                y[i] = 0.0
            if op == MATMUL and n > d and c > 1:  # (n / d, c) by (c, d), which BLAS sees transposed
                _call_by_reference(gemm, (PLAIN, PLAIN, d, n // d, c, 1.0, v[b:], d, x, c, 1.0, y, d))
            elif op == MATMUL:
                for i in range(n // d):
                    _vector_times(c, d, y[i * d :], v[b:], x[i * c :])
            elif op == FACTOR:  # the band of rows from i has c + i columns, and d at most
                for i in range(0, n, BAND):
                    _times_vector(min(BAND, n - i), min(c + i, d), y[i:], factors[b:], x)
                    b += BAND * min(c + i, d)
            else:
                _move(v, out if op == GATHER else a, runs[b:], c, op == GATHER)
    return total


@_summing
def _reverse(code: Integers, runs: Integers, factors: Singles, gemm: int, v: Doubles, g: Doubles) -> None:
    """Column 7 says which of a (1) and b (2) need an adjoint. Used adjoints are left at zero."""
    for k in range(len(code) - 1, -1, -1):
        op, out, n, a = code[k, 0], code[k, 1], code[k, 2], code[k, 3]
        b, c, d = code[k, 4], code[k, 5], code[k, 6]
        wants_a, wants_b = code[k, 7] & 1, code[k, 7] & 2
        gy, ga, x = g[out:], g[a:], v[a:]
        if op <= FLOOR:
            _chain(n, ga, gy, v[b:])
        elif op <= SUB:
            if wants_a:
                _add_scaled(n, ga, 1.0, gy)
            if wants_b:
                _add_scaled(n, g[b:], 1.0 if op == ADD else -1.0, gy)
        elif op == MUL:
            if wants_a:
                _chain(n, ga, gy, v[b:])
            if wants_b:
                _chain(n, g[b:], gy, x)
        elif op == DIV:
            below = v[b:]
            for i in range(n):
                ratio = gy[i] / below[i]
                gy[i] = -ratio if gy[i] != 0.0 else 0.0
            if wants_a:
                _add_scaled(n, ga, -1.0, gy)
            if wants_b:
                _chain(n, g[b:], gy, v[out:])
        elif op == SWITCH:
            for i in range(n):
                g[(a if v[c + i] != 0.0 else b) + i] += gy[i]
        elif op == WEIGH:
            _add_scaled(d, ga, 1.0, v[b:])
        elif op == FACTOR:
            for i in range(0, n, BAND):
                _vector_times(min(BAND, n - i), min(c + i, d), ga, factors[b:], gy[i:])
                b += BAND * min(c + i, d)
        elif op == CUMSUM:
            for i in range(n - 1, -1, -1):
                ga[i] += gy[i]
                if i >= c:
                    gy[i - c] += gy[i]
        elif op == SOLVE:
            for row in range(0, n, c):
                for i in range(c - 1, -1, -1):
                    adjoint = gy[row + i] / x[i * c + i]
                    g[b + row + i] += adjoint
                    _add_scaled(i, gy[row:], -adjoint, x[i * c :])
                    _add_scaled(i + 1, ga[i * c :], -adjoint, v[out + row :])
        elif op == MATMUL and n > d and c > 1:
            if wants_a:
                _call_by_reference(gemm, (TRANSPOSED, PLAIN, c, n // d, d, 1.0, v[b:], d, gy, d, 1.0, ga, c))
            if wants_b:
                _call_by_reference(gemm, (PLAIN, TRANSPOSED, d, c, n // d, 1.0, gy, d, x, c, 1.0, g[b:], d))
        elif op == MATMUL:
            for i in range(n // d):
                if wants_a:
                    _times_vector(c, d, ga[i * c :], v[b:], gy[i * d :])
            for j in range(c if wants_b else 0):
                _vector_times(n // d, d, g[b + j * d :], gy, x[j::c])
        elif op >= GATHER:
            _move(g, out if op == GATHER else a, runs[b:], c, op != GATHER)
        for i in range(n):
            gy[i] = 0.0


_doubles = types.CPointer(types.float64)


@_exact
def _claim(locks: Integers, caller: int) -> int:
    """Lock a free workspace, by preference the one last used from the caller's stack: it is in its cache."""
    while True:
        best = 0
        for slot in range(len(locks)):
            nearer = abs(locks[slot, 1] - caller) < abs(locks[best, 1] - caller)
            if locks[best, 0] or (nearer and not locks[slot, 0]):
                best = slot
        if not _exchange(locks[best:].ctypes.data, 1):
            locks[best, 1] = caller
            return best


@cfunc(
    types.int64(types.uint64, _doubles, _doubles, _doubles, types.voidptr), cache=True, error_model="numpy"
)
def run(size: int, point: Doubles, gradient: Doubles, total: Doubles, machine: int) -> int:
    """nutpie's C signature of a log density, so that chains need no GIL. `Machine` lays out the header.

    The tape of a function takes many points end to end, and leaves their results in place of the gradient.
    """
    header = carray(machine, 13, np.int64)
    code = carray(_pointer(header[0]), (UNBOUNDED, 8), np.int64)
    runs = carray(_pointer(header[1]), UNBOUNDED, np.int64)
    factors = carray(_pointer(header[2]), UNBOUNDED, np.float32)
    schedule = carray(_pointer(header[3]), (header[4], 3), np.int64)
    outputs = carray(_pointer(header[5]), header[6], np.int64)
    locks = carray(_pointer(header[7]), (header[8], LOCK_WIDTH), np.int64)
    memory, inputs, gemm = header[10], header[11], header[12]
    slot = _claim(locks, _address(total))
    values = carray(_pointer(header[9] + 16 * slot * memory), 2 * memory, np.float64)
    adjoints = values[memory:]
    total[0] = 0.0
    for row in range(size // inputs):
        for i in range(inputs):
            values[i] = point[row * inputs + i]
        for i in range(len(schedule)):
            segment = code[schedule[i, 0] : schedule[i, 1]]
            if schedule[i, 2]:
                _reverse(segment, runs, factors, gemm, values, adjoints)
            else:
                total[0] += _forward(segment, runs, factors, gemm, values)
        for i in range(len(outputs)):
            gradient[row * len(outputs) + i] = values[outputs[i]]
    finite = math.isfinite(total[0])
    if schedule[-1, 2]:  # a density
        for i in range(inputs):
            gradient[i], adjoints[i] = adjoints[i], 0.0
            finite &= math.isfinite(gradient[i])
    _exchange(locks[slot:].ctypes.data, 0)
    return 0 if finite else 1  # nutpie takes a positive code for a divergence


@cfunc(types.int64(types.uint64, types.uint64, _doubles, _doubles, types.voidptr), cache=True)
def record(size: int, _count: int, point: Doubles, out: Doubles, _machine: int) -> int:
    """nutpie's C signature for storing a draw."""
    for i in range(size):
        out[i] = point[i]
    return 0
