"""Signs of life from work that takes a while."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2.0
REPEAT_SECONDS = 10.0


@contextmanager
def stage(label: str, shown: bool = True) -> Iterator[None]:
    """Name the block on standard error once it has run for two seconds. A terminal is told again every ten.

    Parameters
    ----------
    label : str
        What the block does, such as "Drawing the report".
    shown : bool
        False keeps silent.
    """
    started, ended = time.monotonic(), threading.Event()

    def tell() -> None:
        if not shown or ended.wait(QUIET_SECONDS):
            return
        print(f"{label} ...", file=sys.stderr, flush=True)
        while sys.stderr.isatty() and not ended.wait(REPEAT_SECONDS):
            print(f"{label} ... {time.monotonic() - started:.0f} s", file=sys.stderr, flush=True)

    teller = threading.Thread(target=tell, daemon=True)
    teller.start()
    try:
        yield
    finally:
        ended.set()
        teller.join()
