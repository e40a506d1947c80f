"""Where tasks run. Each executor yields (key, outcome) as tasks end."""

import warnings
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from itertools import islice
from typing import NamedTuple, TypeVar

from bayesmort.errors import BayesmortError, ignore_library_notices

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
DIED = "its process died, perhaps for lack of memory: use fewer workers"


class Outcome(NamedTuple):
    """A task's value or the reason for its failure, and its warnings as (category, message)."""

    value: object = None
    failure: str | None = None
    warnings: tuple[tuple[str, str], ...] = ()


Key = TypeVar("Key", bound=Hashable)
Arguments = tuple[object, ...]
Outcomes = Generator[tuple[Key, Outcome], None, None]


def attempt(function: Callable[..., object], arguments: Arguments) -> Outcome:
    """Run one task, on one BLAS thread so that sums round alike wherever it runs."""
    from threadpoolctl import threadpool_limits

    with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
        warnings.simplefilter("always", UserWarning)
        ignore_library_notices()
        try:
            value = function(*arguments)
        except BayesmortError as error:
            return Outcome(failure=error.with_flags)  # a worker cannot tell who will read it
        except Exception as error:
            return Outcome(failure=f"{type(error).__name__}: {error}")
    return Outcome(value, None, tuple(dict.fromkeys((w.category.__name__, str(w.message)) for w in caught)))


def on_processes(
    function: Callable[..., object], tasks: Mapping[Key, Arguments], workers: int | None
) -> Outcomes[Key]:
    """Run the tasks on local processes, by default one for each core."""
    # Loky, unlike the standard pool, runs from notebooks and from scripts with no main guard.
    from joblib.externals.loky import ProcessPoolExecutor, cpu_count

    workers = min(workers or cpu_count(), len(tasks))
    if workers == 1:
        yield from ((key, attempt(function, arguments)) for key, arguments in tasks.items())
        return

    def until_broken(waiting: Iterator[Key], size: int) -> Generator[tuple[Key, Outcome], None, list[Key]]:
        """Run tasks from `waiting`; if a process dies, return the keys that were under way."""
        pool = ProcessPoolExecutor(size, env=ONE_THREAD)
        running: dict[Future[Outcome], Key] = {}
        unfinished: list[Key] = []
        try:
            while True:
                for key in islice(waiting, size + 1 - len(running)):
                    unfinished.append(key)
                    running[pool.submit(attempt, function, tasks[key])] = key
                if not running:
                    return []
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome, key = future.result(), running.pop(future)
                    unfinished.remove(key)
                    yield key, outcome
        except BrokenExecutor:
            return unfinished
        finally:
            pool.shutdown(kill_workers=bool(unfinished))

    waiting = iter(tasks)
    while suspects := (yield from until_broken(waiting, workers)):
        # A death breaks the whole pool, so only a run alone shows which task caused it.
        for key in suspects:
            if (yield from until_broken(iter([key]), 1)):
                yield key, Outcome(failure=DIED)
