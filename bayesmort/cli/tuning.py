"""What makes a command quicker in a process of its own, and is not for a library to do to its caller's."""

import atexit
import gc
import os
import sys
from contextlib import AbstractContextManager, nullcontext

from bayesmort.pictures import second_process

WITH_MANY_FIGURES = ("demo", "forecast", "project")
WITHOUT_DASK = ("fit", *WITH_MANY_FIGURES)


def tuned_for(command: str) -> AbstractContextManager[None]:
    """Tune the process, and give the block in which to run the command."""
    gc.set_threshold(100_000, 20, 50)  # frequent collections slow the import of PyMC by a fifth
    atexit.register(gc.freeze)  # and the last one would only delay the exit
    if command in WITHOUT_DASK:
        # Where Dask is installed, xarray takes half a second to import it, only to find it unused.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    has_cores = (os.cpu_count() or 1) > 1
    return second_process() if command in WITH_MANY_FIGURES and has_cores else nullcontext()
