"""Walks a PyTensor graph, computing what is constant and recording the rest."""

from math import prod
from operator import getitem
from typing import cast

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.raise_op import CheckAndRaise

from bayesmort.errors import ModelError
from bayesmort.inference.tape import kernel as k
from bayesmort.inference.tape.builder import Slots, TapeBuilder, Value, rearranged, shape_of
from bayesmort.inference.tape.elementwise import COMPOSED, DIRECT

# These only move the elements of their first input, so they can be performed on its positions.
MOVING = {
    "DimShuffle", "Reshape", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Alloc", "Split",
    "ExtractDiag", "Repeat",
}  # fmt: skip
UNCHANGED = {"SpecifyShape", "ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar", "TypeCastingOp"}
UPDATING = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}


def lower(builder: TapeBuilder, outputs: list[Variable], known: dict[Variable, Value]) -> list[Value]:
    """The values of graph variables, given those in `known`, which gains all that is met on the way."""
    pending = list(outputs)
    while pending:
        variable = pending[-1]
        node = variable.owner
        if variable in known:
            pending.pop()
        elif node is None:
            known[variable] = _stored(variable)
        else:
            # Parameter checks are dropped: transforms keep the parameters in their supports.
            checks = isinstance(node.op, CheckAndRaise)
            inputs = node.inputs[:1] if checks else node.inputs
            if missing := [x for x in inputs if x not in known]:
                pending += missing
                continue
            values = [known[x] for x in inputs]
            with np.errstate(all="ignore"):
                known.update(
                    zip(node.outputs, values if checks else _node(builder, node, values), strict=True)
                )
    return [known[variable] for variable in outputs]


def _stored(variable: Variable) -> Value:
    if isinstance(variable, Constant):
        return variable.data
    if isinstance(variable, SharedVariable):
        return variable.get_value()
    raise ModelError(f"{variable} is neither a parameter nor data")


def _unsupported(op: Op) -> ModelError:
    return ModelError(f"the tape has no instruction for {op}")


def _perform(node: Apply, values: list[Value]) -> list[Value]:
    storage: list[list[Value | None]] = [[None] for _ in node.outputs]
    node.op.perform(node, values, storage)
    return cast(list[Value], [cell[0] for cell in storage])


def _node(b: TapeBuilder, node: Apply, values: list[Value]) -> list[Value]:
    op, name = node.op, type(node.op).__name__
    if isinstance(op, OpFromGraph):
        return lower(b, op.inner_outputs, dict(zip(op.inner_inputs, values, strict=True)))
    if name == "Blockwise":
        return _blockwise(b, node, values)
    if not any(isinstance(value, Slots) for value in values):
        return _perform(node, values)
    if name in ("Shape", "Shape_i"):
        return _perform(node, [b.slots(values[0])])
    if name in UNCHANGED:
        return values[:1]
    if name in MOVING:
        return _moved(b, node, values, [0])
    if name in ("Join", "MakeVector"):
        axis_first = name == "Join" and node.inputs[0].type.ndim == 0
        return _moved(b, node, values, list(range(axis_first, len(values))))
    if name in UPDATING:
        return _moved(b, node, values, [0, 1]) if op.set_instead_of_inc else [_incremented(b, node, values)]
    if hasattr(op, "scalar_op"):
        reduces = hasattr(op, "axis")
        return [_reduced(b, node, Slots(b.slots(values[0]))) if reduces else _elementwise(b, node, values)]
    return [_linear_algebra(b, node, values)]


def _moved(b: TapeBuilder, node: Apply, values: list[Value], data: list[int]) -> list[Value]:
    if any(isinstance(value, Slots) for i, value in enumerate(values) if i not in data):
        raise _unsupported(node.op)
    if node.outputs[0].type.dtype != "float64":  # positions would not survive a narrow type
        op = type(node.op)("float64") if type(node.op).__name__ == "MakeVector" else node.op
        node = op.make_node(*(pt.cast(x, "float64") if i in data else x for i, x in enumerate(node.inputs)))
    positions = [b.slots(value).astype(float) if i in data else value for i, value in enumerate(values)]
    return [Slots(np.asarray(result).astype(int)) for result in _perform(node, positions)]


def _incremented(b: TapeBuilder, node: Apply, values: list[Value]) -> Value:
    """Find where each increment lands by applying the operation's own indexing to an array of positions."""
    from pytensor.tensor import subtensor

    op, base = node.op, values[0]
    reader = getattr(subtensor, type(op).__name__.replace("Inc", ""))
    reader = reader(op.idx_list) if "idx_list" in reader.__props__ else reader()
    positions = Slots(np.arange(int(np.prod(shape_of(base)))).reshape(shape_of(base)))
    read = reader.make_node(node.inputs[0], *node.inputs[2:])
    (targets,) = _moved(b, read, [positions, *values[2:]], [0])
    return b.apply(k.ADD, base, b.scatter(values[1], b.slots(targets), shape_of(base)))


def _elementwise(b: TapeBuilder, node: Apply, values: list[Value]) -> Value:
    name = type(node.op.scalar_op).__name__
    if name in DIRECT:
        return b.apply(DIRECT[name], *values)
    if name == "Cast":
        source, target = (np.dtype(x.type.dtype).kind for x in (node.inputs[0], node.outputs[0]))
        if target == "b" and source != "b":
            return COMPOSED["NEQ"](b, values[0], 0.0)
        if target == "f" or source != "f":
            return values[0]
    if name not in COMPOSED:
        raise _unsupported(node.op)
    result = COMPOSED[name](b, *values)
    return rearranged(result, np.broadcast_to, np.broadcast_shapes(*(shape_of(value) for value in values)))


def _reduced(b: TapeBuilder, node: Apply, value: Slots) -> Value:
    op, name = node.op, type(node.op.scalar_op).__name__
    axes = tuple(range(value.at.ndim)) if op.axis is None else tuple(op.axis)
    if name == "Add":
        return b.sum(value, axes)
    if name not in DIRECT and name not in COMPOSED:
        raise _unsupported(op)
    rows = np.moveaxis(value.at, axes, range(len(axes)))
    rows = rows.reshape(-1, *rows.shape[len(axes) :])
    while half := len(rows) // 2:
        pair = Slots(rows[:half]), Slots(rows[half : 2 * half])
        merged = b.apply(DIRECT[name], *pair) if name in DIRECT else COMPOSED[name](b, *pair)
        rows = np.concatenate([b.slots(merged), rows[2 * half :]])
    return Slots(rows)[0]


def _blockwise(b: TapeBuilder, node: Apply, values: list[Value]) -> list[Value]:
    rank = node.op.batch_ndim(node)
    batch = np.broadcast_shapes(*(shape_of(value)[:rank] for value in values))
    core = node.op.core_op.make_node(
        *(pt.tensor(dtype=x.type.dtype, shape=x.type.shape[rank:]) for x in node.inputs)
    )
    is_product = type(core.op).__name__ == "Dot" and any(isinstance(value, Slots) for value in values)
    if is_product and (whole_product := _as_one_product(b, values[0], values[1], rank)):
        return [whole_product]
    values = [rearranged(value, np.broadcast_to, batch + shape_of(value)[rank:]) for value in values]
    if is_product:
        values = [b.packed(value) for value in values]  # so that the products, too, lie end to end
    results = [
        _node(b, core, [rearranged(value, getitem, (*index, ...)) for value in values])
        for index in np.ndindex(batch)
    ]
    stacked: list[Value] = []
    for parts in zip(*results, strict=True):
        variable = any(isinstance(part, Slots) for part in parts)
        whole = np.reshape(
            [b.slots(part) if variable else part for part in parts], batch + shape_of(parts[0])
        )
        stacked.append(Slots(whole) if variable else whole)
    return stacked


def _as_one_product(b: TapeBuilder, left: Value, right: Value, rank: int) -> Slots | None:
    """A batch of matrix products as a single one, if they all have the same matrix on one side."""
    if len(shape_of(left)) != rank + 2 or len(shape_of(right)) != rank + 2:
        return None
    *left_batch, rows, inner = shape_of(left)
    *right_batch, _, columns = shape_of(right)
    if prod(right_batch) == 1:
        stacked = rearranged(left, np.reshape, (prod(left_batch) * rows, inner))
        product = b.matmul(stacked, rearranged(right, np.reshape, (inner, columns)))
        return rearranged(product, np.reshape, (*left_batch, rows, columns))
    if prod(left_batch) == 1:
        inner_first = rearranged(right, np.moveaxis, -2, 0)
        side_by_side = rearranged(inner_first, np.reshape, (inner, prod(right_batch) * columns))
        product = b.matmul(rearranged(left, np.reshape, (rows, inner)), side_by_side)
        return Slots(np.moveaxis(product.at.reshape(rows, *right_batch, columns), 0, -2))
    return None


def _linear_algebra(b: TapeBuilder, node: Apply, values: list[Value]) -> Value:
    op, name = node.op, type(node.op).__name__
    if name == "Dot":
        return b.matmul(*values)
    first = Slots(b.slots(values[0]))
    if name == "CumOp" and op.mode == "add":
        return b.cumsum(first if op.axis is not None else rearranged(first, np.ravel), op.axis or 0)
    if name == "SolveTriangular":
        if op.unit_diagonal:
            first = Slots(np.where(np.eye(first.shape[0], dtype=bool), b.slots(1.0), first.at))
        if op.lower:
            return b.solve_lower(first, values[1])
        return b.solve_lower(first[::-1, ::-1], rearranged(values[1], np.flip, 0))[::-1]
    if name == "Cholesky":
        if op.lower:
            return _cholesky(b, first)
        return rearranged(_cholesky(b, rearranged(first, np.transpose)), np.transpose)
    raise _unsupported(op)


def _cholesky(b: TapeBuilder, matrix: Slots) -> Slots:
    factor = b.slots(np.zeros(matrix.shape)).copy()
    for j in range(len(factor)):
        column = matrix[j:, j]
        if j:
            column = b.apply(
                k.SUB, column, b.matmul(Slots(factor[j:, :j].copy()), Slots(factor[j, :j].copy()))
            )
        factor[j:, j] = b.apply(k.DIV, column, b.apply(k.SQRT, column[0])).at
    return Slots(factor)
