"""Finished tapes, and the memory that they run in."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from bayesmort.inference.tape import kernel

GEMM = get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
Vector = NDArray[np.float64]
Function = Callable[[Vector], Vector]
Density = Callable[[Vector], tuple[float, Vector]]  # a log density, or -inf, and its gradient


@dataclass(frozen=True)
class Tape:
    """A density (its total, plus `offset`), or a function whose results lie at `outputs`."""

    code: NDArray[np.int64]
    runs: NDArray[np.int64]
    schedule: NDArray[np.int64]
    factors: NDArray[np.float32]
    memory: Vector
    offset: float
    outputs: NDArray[np.intp] | None

    def density(self, threads: int = 1) -> Density:
        """The value, or -inf where it or the gradient is not finite, and the gradient.

        That many threads may call it at once.
        """
        machine = Machine(self, threads)

        def value_and_gradient(point: Vector) -> tuple[float, Vector]:
            total, gradient = machine.run(point)
            return total + self.offset, gradient

        return value_and_gradient

    def function(self) -> Function:
        """The results, end to end."""
        assert self.outputs is not None
        outputs = self.outputs
        machine = Machine(self, 1)

        def evaluate(point: Vector) -> Vector:
            machine.run(point)
            return machine.workspaces[0, 0].take(outputs)

        return evaluate


class Machine:
    """A tape with one workspace a thread. `header` holds their addresses, so it must not outlive this."""

    def __init__(self, tape: Tape, threads: int) -> None:
        self.tape, self.workspaces = tape, np.zeros((threads, 2, len(tape.memory)))
        self.workspaces[:, 0] = tape.memory
        self.locks = np.zeros((threads, kernel.LOCK_WIDTH), np.int64)
        program = [tape.code.ctypes.data, len(tape.schedule), tape.runs.ctypes.data, tape.factors.ctypes.data]
        memory = [self.locks.ctypes.data, threads, self.workspaces.ctypes.data, len(tape.memory)]
        self.header = np.array(
            [*program, *memory, tape.outputs is None, tape.schedule.ctypes.data, GEMM], np.int64
        )

    def run(self, point: Vector) -> tuple[float, Vector]:
        """Run the tape at a point: its total, or -inf, and for a density the gradient."""
        size = len(point)
        buffer = np.concatenate([point, np.zeros(size + 1)])
        at = buffer.ctypes.data
        failed = _run(size, at, at + 8 * size, at + 16 * size, self.header.ctypes.data)
        return -np.inf if failed else buffer[-1], buffer[size:-1]


_run = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(kernel.run.address)
