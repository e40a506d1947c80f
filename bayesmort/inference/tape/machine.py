"""Finished tapes, and the memory that they run in."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmort.inference.tape import kernel


@dataclass(frozen=True)
class Tape:
    """A density (its total, plus `offset`), or a function whose results lie at `outputs`."""

    code: np.ndarray
    runs: np.ndarray
    factors: np.ndarray
    memory: np.ndarray
    offset: float
    outputs: np.ndarray | None

    def density(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """The value, or -inf where it or the gradient is not finite, and the gradient."""
        machine = Machine(self, 1)

        def value_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
            total, gradient = machine.run(point)
            return total + self.offset, gradient

        return value_and_gradient

    def function(self) -> Callable[[np.ndarray], np.ndarray]:
        machine = Machine(self, 1)

        def evaluate(point: np.ndarray) -> np.ndarray:
            machine.run(point)
            return machine.workspaces[0, 0].take(self.outputs)

        return evaluate


class Machine:
    """A tape with one workspace a thread. `header` holds their addresses, so it must not outlive this."""

    def __init__(self, tape: Tape, threads: int) -> None:
        self.tape, self.workspaces = tape, np.zeros((threads, 2, len(tape.memory)))
        self.workspaces[:, 0] = tape.memory
        self.locks = np.zeros((threads, kernel.LOCK_WIDTH), np.int64)
        program = [tape.code.ctypes.data, len(tape.code), tape.runs.ctypes.data, tape.factors.ctypes.data]
        memory = [self.locks.ctypes.data, threads, self.workspaces.ctypes.data, len(tape.memory)]
        self.header = np.array([*program, *memory, tape.outputs is None], np.int64)

    def run(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        size = len(point)
        buffer = np.concatenate([point, np.zeros(size + 1)])
        at = buffer.ctypes.data
        failed = _run(size, at, at + 8 * size, at + 16 * size, self.header.ctypes.data)
        return -np.inf if failed else buffer[-1], buffer[size:-1]


_run = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(kernel.run.address)
