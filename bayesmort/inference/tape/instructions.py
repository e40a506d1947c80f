"""Instructions, and their encoding as the kernel's code.

The elementwise work that ends a density, such as a likelihood's over all cells, is cut into tiles. Each
tile runs forward and at once in reverse, in the same small piece of memory, which stays in the cache.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bayesmort.inference.tape import kernel as k

Positions = NDArray[np.intp]
TILE = 256


@dataclass
class Instruction:
    """One row of a tape. `reads` are the positions that it needs, and `targets` those of a scatter."""

    op: int
    out: int
    size: int
    arguments: tuple[int, ...]
    reads: Sequence[slice | Positions]
    targets: Positions = field(default_factory=lambda: np.empty(0, int))


def encode(
    steps: list[Instruction], is_constant: NDArray[np.bool_], density: bool
) -> tuple[k.Integers, k.Integers, k.Integers]:
    """The code, the runs of its gathers and scatters, and the schedule: rows (start, stop, in reverse)."""
    tiled = _tiled(steps, len(is_constant)) if density else {}
    groups: dict[int, list[Instruction]] = {0: []}
    for step in steps:
        groups.setdefault(tiled.get(step.arguments[0] if step.op == k.WEIGH else step.out, 0), []).append(
            step
        )
    code, runs, schedule, rows, position = [], [np.empty(0, np.int64)], [], 0, 0
    for size, group in groups.items():
        offsets = np.arange(0, max(size, 1), TILE)
        table = np.zeros((len(offsets), len(group), 8), np.int64)
        for step, row in zip(group, table.swapaxes(0, 1), strict=True):
            row[:, : 3 + len(step.arguments)] = step.op, step.out, step.size, *step.arguments
            row[:, 7] = _adjoints_wanted(step, is_constant)
            if step.op in (k.GATHER, k.SCATTER):
                found, firsts = _runs(
                    np.asarray(step.reads[0]) if step.op == k.GATHER else step.targets, offsets
                )
                row[:, 4], row[:, 5] = position + 3 * firsts, np.diff(firsts, append=len(found))
                runs.append(found.ravel())
                position += found.size
            if size:
                row[:, 6 if step.op == k.WEIGH else 2] = np.minimum(TILE, size - offsets)
                row[:, 4] += offsets * (step.op == k.WEIGH)
                for column, read in enumerate(step.reads, start=3):
                    if isinstance(read, slice) and read.start not in tiled:
                        row[:, column] += offsets
        for _ in offsets:
            schedule += [(rows, rows + len(group), reverse) for reverse in ((0, 1) if size else (0,))]
            rows += len(group)
        code.append(table.reshape(-1, 8))
    if density:
        schedule.append((0, len(groups[0]), 1))
    return np.concatenate(code), np.concatenate(runs), np.array(schedule, np.int64)


def _tiled(steps: list[Instruction], memory: int) -> dict[int, int]:
    """By its start, the size of each output that only the total or other such instructions use, whole."""
    sizes = {step.out: step.size for step in steps if step.op != k.WEIGH}
    stored, tiled = np.zeros(memory, bool), {}
    for step in reversed(steps):
        fits = (
            step.op <= k.GATHER and step.size > 2 * TILE and not stored[step.out : step.out + step.size].any()
        )
        if fits:
            tiled[step.out] = step.size
        for read in step.reads:
            if not (fits and isinstance(read, slice) and sizes.get(read.start) == step.size):
                stored[read] = True
    return tiled


def _adjoints_wanted(step: Instruction, is_constant: NDArray[np.bool_]) -> int:
    """A bit for each of the first two operands that is not a constant."""
    return sum((not is_constant[read].all()) << bit for bit, read in enumerate(step.reads[:2]))


def _runs(at: Positions, offsets: Positions) -> tuple[Positions, Positions]:
    """Positions as rows (start, length, step), each run repeating one position or counting up.

    A run begins at each of the offsets, and the second result says which.
    """
    steps = np.diff(at)
    broken = (steps != 0) & (steps != 1)
    broken[offsets[1:] - 1] = True
    broken[1:] |= (steps[1:] != steps[:-1]) & ~broken[:-1]
    first = np.flatnonzero(np.concatenate([[True], broken]))
    table = np.column_stack([at[first], np.diff(first, append=len(at)), np.append(steps, 0)[first]])
    return table, np.searchsorted(first, offsets)
