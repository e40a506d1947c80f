"""The runner that backtests, bootstraps and many-country studies share."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Generic, TypeVar, cast

from bayesmort.batch.cluster import on_dask
from bayesmort.batch.executors import Arguments, Key, on_processes
from bayesmort.batch.store import Store
from bayesmort.errors import BayesmortError, ConvergenceWarning, Notice, notify

SHOWN_WARNINGS = 10
CATEGORIES = {"Notice": Notice, "ConvergenceWarning": ConvergenceWarning}

Result = TypeVar("Result")


@dataclass
class Batch(Generic[Key, Result]):
    """Results and failure messages by task key, in the tasks' order, and how many results were reused."""

    results: dict[Key, Result] = field(default_factory=dict)
    failures: dict[Key, str] = field(default_factory=dict)
    resumed: int = 0


def run_batch(
    function: Callable[..., Result],
    tasks: Mapping[Key, Arguments],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = True,
    label: str = "",
) -> Batch[Key, Result]:
    """Call `function(*arguments)` for each task. One that fails is reported and the rest go on.

    Parameters
    ----------
    function : callable
        Pass it its seed as an argument: results then do not depend on where the tasks ran.
    tasks : mapping
        The arguments of each task, under any key.
    workers : int, optional
        Local processes; by default one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, in place of local processes.
    store : path, optional
        A folder of results, which are reused while the arguments and the code stay the same.
    progress : bool
        Whether to show progress, under this `label`, on standard error.
    """
    if workers is not None and workers < 1:
        raise BayesmortError(f"A batch needs at least one worker, not {workers}.")
    if workers is not None and scheduler is not None:
        raise BayesmortError("Give workers or a scheduler, not both: a Dask cluster has its own workers.")
    kept = None if store is None else Store(store, function)
    paths = {key: kept.path_of(arguments) for key, arguments in tasks.items()} if kept else {}
    outcomes = {key: found for key, path in paths.items() if (found := Store.read(path))}
    batch: Batch[Key, Result] = Batch(resumed=len(outcomes))
    pending = {key: arguments for key, arguments in tasks.items() if key not in outcomes}
    if pending:
        running = (
            on_processes(function, pending, workers)
            if scheduler is None
            else on_dask(function, pending, scheduler, stored=kept is not None)
        )
        with closing(running), _progress(label, len(tasks), batch.resumed, progress) as advance:
            for key, outcome in running:
                outcomes[key] = outcome
                if kept and outcome.failure is None:
                    kept.write(paths[key], outcome)
                advance()
    for key in tasks:
        if (failure := outcomes[key].failure) is None:
            batch.results[key] = cast(Result, outcomes[key].value)
        else:
            batch.failures[key] = failure
    _relay([warning for key in tasks for warning in outcomes[key].warnings])
    if batch.failures:
        key, failure = next(iter(batch.failures.items()))
        notify(f"{len(batch.failures)} of {len(tasks)} tasks failed. The first, {key}: {failure}")
    return batch


def _relay(caught: list[tuple[str, str]]) -> None:
    """Repeat the tasks' warnings in this process, each once."""
    distinct = list(dict.fromkeys(caught))
    for category, message in distinct[:SHOWN_WARNINGS]:
        warnings.warn(message, CATEGORIES.get(category, UserWarning), stacklevel=3)
    if len(distinct) > SHOWN_WARNINGS:
        notify(f"The tasks gave {len(distinct) - SHOWN_WARNINGS} more warnings.")


@contextmanager
def _progress(label: str, total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    """A bar on a terminal; in a log, a line for each tenth of the work."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    console, label = Console(stderr=True, quiet=not shown, force_jupyter=False), label or "Tasks"
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total, completed=done)

        def advance() -> None:
            nonlocal done
            done += 1
            bar.advance(task)
            if not console.is_terminal and 10 * done // total > 10 * (done - 1) // total:
                console.out(f"{label}: {done} of {total}", highlight=False)

        yield advance
