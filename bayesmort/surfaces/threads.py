"""Array work on all usable cores. NumPy releases the interpreter's lock, so threads suffice."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

MOST_THREADS = 8


def in_threads(function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
    """The results in the order of the tasks. Few are computed ahead, so that memory stays bounded."""
    # In a batch's worker, the other cores are busy with the other workers.
    if len(tasks) < 2 or multiprocessing.parent_process() is not None:
        yield from map(function, tasks)
        return
    from joblib import cpu_count
    from threadpoolctl import threadpool_limits

    count = min(cpu_count(), MOST_THREADS)
    with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
        started: deque[Future[Result]] = deque()
        for task in tasks:
            started.append(pool.submit(function, task))
            if len(started) > count:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()
