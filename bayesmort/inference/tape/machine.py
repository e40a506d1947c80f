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
Function = Callable[[NDArray[np.float64]], NDArray[np.float64]]  # of a point, or of each row of points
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
    inputs: int
    outputs: NDArray[np.int64]

    def density(self, threads: int = 1) -> Density:
        """The value, or -inf where it or the gradient is not finite, and the gradient.

        That many threads may call it at once.
        """
        machine = Machine(self, threads)

        def value_and_gradient(point: Vector) -> tuple[float, Vector]:
            total, gradient = machine.run(point, self.inputs)
            return total + self.offset, gradient

        return value_and_gradient

    def function(self, threads: int = 1) -> Function:
        """The results, end to end. That many threads may call it at once."""
        machine = Machine(self, threads)

        def evaluate(points: NDArray[np.float64]) -> NDArray[np.float64]:
            _, results = machine.run(points, points.size // self.inputs * len(self.outputs))
            return results.reshape(*points.shape[:-1], len(self.outputs))

        return evaluate


class Machine:
    """A tape with one workspace a thread. `header` holds their addresses, so it must not outlive this."""

    def __init__(self, tape: Tape, threads: int) -> None:
        self.tape, self.workspaces = tape, np.zeros((threads, 2, len(tape.memory)))
        self.workspaces[:, 0] = tape.memory
        self.locks = np.zeros((threads, kernel.LOCK_WIDTH), np.int64)
        program = [part.ctypes.data for part in (tape.code, tape.runs, tape.factors, tape.schedule)]
        program += [len(tape.schedule), tape.outputs.ctypes.data, len(tape.outputs)]
        memory = [self.locks.ctypes.data, threads, self.workspaces.ctypes.data, len(tape.memory)]
        self.header = np.array([*program, *memory, tape.inputs, GEMM], np.int64)
        self._address = self.header.ctypes.data

    def run(self, points: NDArray[np.float64], results: int) -> tuple[float, Vector]:
        """Run the tape: its total, or -inf, and a density's gradient or a function's results."""
        if points.shape[-1] != self.tape.inputs:
            raise ValueError(f"The tape takes {self.tape.inputs} inputs, not {points.shape[-1]}.")
        points, buffer = np.ascontiguousarray(points, float), np.empty(results + 1)
        at = buffer.ctypes.data
        failed = run_kernel(points.size, points.ctypes.data, at, at + 8 * results, self._address)
        return -np.inf if failed else buffer[-1], buffer[:-1]


run_kernel = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_uint64] * 5)(kernel.run.address)
