"""What commands print: results on standard output, everything else on standard error."""

import json
import math
import sys
from contextvars import ContextVar

from bayesmort.errors import Notice

COMMAND_LINE: ContextVar[str] = ContextVar("command_line", default="")


def command_line() -> str:
    """The running command as it was typed, for a report's "How to reproduce"."""
    return COMMAND_LINE.get()


def say(message: str) -> None:
    """Print on standard error, apart from the results."""
    print(message, file=sys.stderr)


def show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    """Print a warning without Python's file name and line."""
    say(f"{'Notice' if issubclass(category, Notice) else 'Warning'}: {message}")


def print_json(value: object) -> None:
    """Print strict JSON: NaN and infinities become null."""
    print(json.dumps(_plain(value), indent=2, allow_nan=False))


def _plain(value: object) -> object:
    import numpy as np  # not before a command runs, so that --help stays quick

    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
