"""Records array operations as instructions for the kernel."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import overload

import numpy as np
from numpy.typing import NDArray

from bayesmort.inference.tape import kernel as k
from bayesmort.inference.tape.instructions import Instruction, Positions, encode
from bayesmort.inference.tape.machine import Tape, Vector

Index = int | slice | EllipsisType | Positions


@dataclass(frozen=True)
class Slots:
    """An array known only at run time, as the positions of its elements in the kernel's memory."""

    at: Positions

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return self.at.shape

    def __getitem__(self, index: Index | tuple[Index, ...]) -> "Slots":
        return Slots(np.asarray(self.at[index]))


Value = Slots | NDArray[np.generic] | float  # known at run time, or a constant
# Records a change of variables at a point: gives the model's coordinates and the terms of the log Jacobian.
Transport = Callable[["TapeBuilder", Slots], tuple[Slots, list[Value]]]


def shape_of(value: Value) -> tuple[int, ...]:
    """The shape of a value of either kind."""
    return value.shape if isinstance(value, Slots) else np.shape(value)


@overload
def rearranged(value: Slots, function: Callable[..., NDArray[np.generic]], *args: object) -> Slots: ...
@overload
def rearranged(value: Value, function: Callable[..., NDArray[np.generic]], *args: object) -> Value: ...
def rearranged(value: Value, function: Callable[..., NDArray[np.generic]], *args: object) -> Value:
    """Apply a NumPy function that moves elements without changing them."""
    if isinstance(value, Slots):
        return Slots(np.asarray(function(value.at, *args), np.intp))
    return function(value, *args)


class TapeBuilder:
    """Allots memory and records instructions, merging those that repeat."""

    def __init__(self, n_inputs: int) -> None:
        self.inputs = Slots(np.arange(n_inputs))
        self._size = n_inputs
        self._instructions: list[Instruction] = []
        self._constants: dict[int, Vector] = {}
        self._factors = [np.empty(0, np.float32)]
        self._factors_size = 0
        self._seen: dict[Hashable, int] = {}

    def _allot(self, size: int) -> int:
        self._size += size
        return self._size - size

    def slots(self, value: Value) -> Positions:
        """Positions of a value; a constant is stored first."""
        if isinstance(value, Slots):
            return value.at
        array = np.asarray(value, float)
        if (key := array.tobytes()) not in self._seen:
            self._seen[key] = self._allot(array.size)
            self._constants[self._seen[key]] = array.ravel()
        return np.asarray(self._seen[key] + np.arange(array.size).reshape(array.shape))

    def _range(self, value: Value, shape: tuple[int, ...] | None = None) -> slice:
        """A contiguous range holding the value, gathered there if need be."""
        at = self.slots(value if shape is None else rearranged(value, np.broadcast_to, shape)).ravel()
        if not at.size:
            return slice(0, 0)
        if (np.diff(at) != 1).any():
            at = self._emit(k.GATHER, at.shape, (), [at], at.tobytes()).at
        return slice(int(at[0]), int(at[0]) + at.size)

    def packed(self, value: Value) -> Slots:
        """The value in one contiguous range."""
        at = self._range(value)
        return Slots(np.arange(at.start, at.stop).reshape(shape_of(value)))

    def _emit(
        self,
        op: int,
        shape: tuple[int, ...],
        arguments: tuple[int, ...],
        reads: Sequence[slice | Positions],
        key: Hashable = None,
    ) -> Slots:
        size = int(np.prod(shape))
        if (key := (op, size, arguments, key)) not in self._seen:
            out = self._seen[key] = self._allot(size)
            if op <= k.FLOOR:
                arguments = (*arguments, out if op == k.EXP else self._allot(size))
            if size:
                self._instructions.append(Instruction(op, out, size, arguments, reads))
        return Slots(np.asarray(self._seen[key] + np.arange(size).reshape(shape)))

    def apply(self, op: int, *operands: Value) -> Slots:
        """An elementwise instruction, with broadcasting. SWITCH takes its condition last."""
        shape = np.broadcast_shapes(*(shape_of(x) for x in operands))
        if op in (k.ADD, k.SUB, k.MUL, k.DIV):
            neutral = 0 if op in (k.ADD, k.SUB) else 1
            for kept, other in [operands, operands[::-1]][: 2 if op in (k.ADD, k.MUL) else 1]:
                if isinstance(kept, Slots) and not isinstance(other, Slots) and np.all(other == neutral):
                    return rearranged(kept, np.broadcast_to, shape)
        reads = [self._range(x, shape) for x in operands]
        return self._emit(op, shape, tuple(read.start for read in reads), reads)

    def scatter(self, value: Value, targets: Positions, shape: tuple[int, ...]) -> Slots:
        """Zeros of `shape`, with each element of the value added at its flat target."""
        source, count = self._range(value, targets.shape), len(self._instructions)
        result = self._emit(k.SCATTER, shape, (source.start,), [source], targets.tobytes())
        if len(self._instructions) > count:
            self._instructions[-1].targets = result.at.ravel()[targets.ravel()]
        return result

    def sum(self, value: Slots, axes: tuple[int, ...] | None = None) -> Slots:
        """The sum over some axes, or over all."""
        axes = tuple(range(value.at.ndim)) if axes is None else axes
        shape = tuple(n for axis, n in enumerate(value.shape) if axis not in axes)
        targets = np.expand_dims(np.arange(int(np.prod(shape))).reshape(shape), axes)
        return self.scatter(value, np.broadcast_to(targets, value.shape), shape)

    def cumsum(self, value: Slots, axis: int) -> Slots:
        """The running sum along an axis."""
        moved = rearranged(value, np.moveaxis, axis, 0)
        source = self._range(moved)
        result = self._emit(k.CUMSUM, moved.shape, (source.start, 0, int(np.prod(moved.shape[1:]))), [source])
        return rearranged(result, np.moveaxis, 0, axis)

    def matmul(self, left: Value, right: Value) -> Slots:
        """The product of matrices or vectors, as `np.dot`."""
        shape = shape_of(left)[:-1] + shape_of(right)[1:]
        columns = int(np.prod(shape_of(right)[1:]))
        if columns == 1 and np.prod(shape) > 1:  # the kernel's inner loop runs along the result's rows
            turned = self.matmul(rearranged(right, np.ravel), rearranged(left, np.transpose))
            return rearranged(turned, np.reshape, shape)
        a, b = self._range(left), self._range(right)
        return self._emit(k.MATMUL, shape, (a.start, b.start, shape_of(left)[-1], columns), [a, b])

    def solve_lower(self, triangle: Value, right: Value) -> Slots:
        """The solution of a lower-triangular system."""
        rows = rearranged(right, np.transpose)
        a, b = self._range(triangle), self._range(rows)
        result = self._emit(k.SOLVE, shape_of(rows), (a.start, b.start, shape_of(triangle)[0]), [a, b])
        return rearranged(result, np.transpose)

    def factor(self, matrix: NDArray[np.floating], vector: Slots) -> Slots:
        """A constant matrix times a vector. It is kept in single precision, less its upper zeros."""
        rows, width = np.arange(len(matrix)), matrix.shape[1]
        last = width - 1 - np.argmax(matrix[:, ::-1] != 0, axis=1) if width else rows
        first = int(np.max(last - rows, initial=0)) + k.BAND
        source, start = self._range(vector), self._factors_size
        if first < width:
            matrix = matrix[np.arange(width) < (rows - rows % k.BAND + first)[:, None]]
        self._factors.append(np.ravel(matrix).astype(np.float32, copy=False))
        self._factors_size += matrix.size
        return self._emit(k.FACTOR, rows.shape, (source.start, start, first, width), [source])

    def join(self, values: Sequence[Value]) -> Slots:
        """The values flattened, end to end."""
        return Slots(np.concatenate([self.slots(value).ravel() for value in values]))

    def function_tape(self, outputs: Slots) -> Tape:
        """The tape that computes the outputs."""
        needed = np.zeros(self._size, bool)
        needed[outputs.at] = True
        return self._finish(np.zeros(self._size), needed, outputs.at)

    def density_tape(self, terms: Slots) -> Tape:
        """The tape of the sum of the terms."""
        weights = np.bincount(terms.at, minlength=self._size).astype(float)
        return self._finish(weights, np.zeros(self._size, bool), None)

    def _finish(self, weights: Vector, needed: NDArray[np.bool_], outputs: Positions | None) -> Tape:
        """Keep the instructions in use. Linear ones that only feed the total become its weights."""
        kept = []
        for step in reversed(self._instructions):
            out = slice(step.out, step.out + step.size)
            if needed[out].any() or (weights[out].any() and not self._absorb(step, weights)):
                kept.append(step)
                for read in step.reads:
                    needed[read] = True
        kept.reverse()
        offset = 0.0
        for start, values in self._constants.items():
            weight = weights[start : start + len(values)]
            offset += float(weight[weight != 0] @ values[weight != 0])
        for start, size in [(0, self.inputs.at.size), *((step.out, step.size) for step in kept)]:
            if (weight := weights[start : start + size]).any():
                kept.append(Instruction(k.WEIGH, 0, 0, (start, self._range(weight).start, 0, size), []))
        memory, is_constant = np.zeros(self._size), np.zeros(self._size, bool)
        for start, values in self._constants.items():
            memory[start : start + len(values)] = values
            is_constant[start : start + len(values)] = True
        results = np.ascontiguousarray([] if outputs is None else outputs.ravel(), np.int64)
        program = encode(kept, is_constant, density=outputs is None)
        return Tape(*program, np.concatenate(self._factors), memory, offset, self.inputs.at.size, results)

    def _absorb(self, step: Instruction, weights: Vector) -> bool:
        weight = weights[step.out : step.out + step.size]
        known = [self._constants.get(start) for start in step.arguments[:2]]
        if step.op in (k.ADD, k.SUB):
            weights[step.reads[0]] += weight
            weights[step.reads[1]] += weight if step.op == k.ADD else -weight
        elif step.op == k.GATHER:
            # NumPy copies all the weights if what it adds is a view of them.
            np.add.at(weights, np.asarray(step.reads[0]), weight.copy())
        elif step.op == k.SCATTER:
            weights[step.reads[0]] += weights[step.targets]
        elif step.op in (k.MUL, k.DIV) and known[1] is not None and len(known[1]) == step.size:
            weights[step.reads[0]] += weight * known[1] if step.op == k.MUL else weight / known[1]
        elif step.op == k.MUL and known[0] is not None and len(known[0]) == step.size:
            weights[step.reads[1]] += weight * known[0]
        else:
            return False
        return True
