"""Where tasks run. Each executor yields (key, outcome) as tasks end."""

import warnings
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from itertools import islice
from typing import Any, NamedTuple

from bayesmort import __version__
from bayesmort.errors import BayesmortError

CONNECT_SECONDS = 10
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
DIED = "its process died, perhaps for lack of memory: use fewer workers"


class Outcome(NamedTuple):
    value: Any = None
    failure: str | None = None
    warnings: tuple[tuple[str, str], ...] = ()


Outcomes = Generator[tuple[Any, Outcome], None, None]


def attempt(function: Callable[..., Any], arguments: tuple) -> Outcome:
    """Run one task, on one BLAS thread so that sums round alike wherever it runs."""
    from threadpoolctl import threadpool_limits

    with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
        warnings.simplefilter("always", UserWarning)
        try:
            value = function(*arguments)
        except BayesmortError as error:
            return Outcome(failure=str(error))
        except Exception as error:
            return Outcome(failure=f"{type(error).__name__}: {error}")
    return Outcome(value, None, tuple(dict.fromkeys((w.category.__name__, str(w.message)) for w in caught)))


def on_processes(function: Callable[..., Any], tasks: Mapping[Any, tuple], workers: int | None) -> Outcomes:
    # Loky, unlike the standard pool, runs from notebooks and from scripts with no main guard.
    from joblib.externals.loky import ProcessPoolExecutor, cpu_count

    workers = min(workers or cpu_count(), len(tasks))
    if workers == 1:
        yield from ((key, attempt(function, arguments)) for key, arguments in tasks.items())
        return

    def until_broken(waiting: Any, size: int) -> Generator[tuple[Any, Outcome], None, list[Any]]:
        """Run tasks from `waiting`; if a process dies, return the keys that were under way."""
        pool = ProcessPoolExecutor(size, env=ONE_THREAD)
        running: dict[Any, Any] = {}
        unfinished: list[Any] = []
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


def _installed_version() -> str:
    import bayesmort

    return bayesmort.__version__


def on_dask(function: Callable[..., Any], tasks: Mapping[Any, tuple], scheduler: str) -> Outcomes:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise BayesmortError("A scheduler needs Dask: pip install 'bayesmort[dask]'.") from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BayesmortError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from error
    with client:
        if not client.nthreads():
            warnings.warn(f"Waiting for a worker: start one with `dask worker {scheduler}`.", stacklevel=2)
        try:
            versions = set(client.run(_installed_version).values())
        except ImportError as error:
            raise BayesmortError(f"Install bayesmort on every worker of {scheduler}: {error}.") from error
        if others := versions - {__version__}:
            raise BayesmortError(f"A worker has bayesmort {others.pop()}: install {__version__}, as here.")
        # The arguments travel in an object that Dask does not search for keys and tasks of its own.
        keys = {client.submit(_Call(function, tasks[key]), pure=False): key for key in tasks}
        for future in as_completed(list(keys), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(failure=f"the cluster lost it ({type(error).__name__}: {error})")
            yield keys.pop(future), outcome


class _Call:
    def __init__(self, function: Callable[..., Any], arguments: tuple) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> Outcome:
        return attempt(self.function, self.arguments)
