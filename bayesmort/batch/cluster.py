"""Tasks on a Dask cluster, whose workers must hold the same code as this process."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bayesmort.batch.executors import Arguments, Key, Outcome, Outcomes, attempt
from bayesmort.batch.identity import CodeFinder, installation, module_digest
from bayesmort.errors import BayesmortError

CONNECT_SECONDS = 10


def _difference(installed: Mapping[str, str], modules: Mapping[str, str]) -> str | None:
    """On a worker: how its code differs from the client's, if it does."""
    for name, expected in installed.items():
        found = installation().get(name)
        if found != expected and name == "bayesmort":
            return "A worker has other bayesmort source code: install the same as here, and restart it."
        if found != expected:
            return f"A worker has {name} {found}: install {expected}, as here, and restart it."
    for name, expected in modules.items():
        # A module that the worker has not imported sent its functions along with the task.
        if name != "__main__" and module_digest(name) not in (None, expected):
            return f"A worker has another version of the module {name}: copy this one to it, and restart it."
    return None


@dataclass(frozen=True)
class _Task:
    """A call that checks the worker first, since one may join at any time.

    Being one object, it also keeps Dask from searching the arguments for keys and tasks of its own.
    """

    function: Callable[..., object]
    arguments: Arguments
    installed: Mapping[str, str]
    modules: Mapping[str, str]

    def run(self) -> Outcome:
        if difference := _difference(self.installed, self.modules):
            return Outcome(failure=difference)
        return attempt(self.function, self.arguments)


def on_dask(
    function: Callable[..., object], tasks: Mapping[Key, Arguments], scheduler: str, *, stored: bool
) -> Outcomes[Key]:
    """Run the tasks on a scheduler's workers. Results that will be `stored` need the same libraries too."""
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
    installed = installation() if stored else {"bayesmort": installation()["bayesmort"]}
    with client:
        if not client.nthreads():
            warnings.warn(f"Waiting for a worker: start one with `dask worker {scheduler}`.", stacklevel=2)
        try:
            differences = client.run(_difference, installed, {}).values()
        except (ImportError, AttributeError) as error:
            raise BayesmortError(
                f"Install this bayesmort on every worker of {scheduler}: {error}."
            ) from error
        if difference := next(filter(None, differences), None):
            raise BayesmortError(difference)
        keys = {}
        for key, arguments in tasks.items():
            task = _Task(function, arguments, installed, CodeFinder((function, arguments)).sources())
            keys[client.submit(task.run, pure=False)] = key
        for future in as_completed(list(keys), loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(failure=f"the cluster lost it ({type(error).__name__}: {error})")
            yield keys.pop(future), outcome
