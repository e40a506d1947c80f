"""Reading settings, and atomic writes, so that an interrupted run leaves earlier output whole."""

import codecs
import os
import tomllib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayesmort.errors import BayesmortError, notify

Toml = dict[str, Any]  # as tomllib gives it: the reader of a file checks its values


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has ended without error."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex[:8]}.{target.name}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise BayesmortError(f"Cannot write {target}: {error.strerror or error}.") from error


def read_toml(path: str | os.PathLike[str], error: type[BayesmortError] = BayesmortError) -> Toml:
    """Read a TOML file in UTF-8, or in one of the encodings that Windows editors save.

    Parameters
    ----------
    path : path
        The file.
    error : type
        What to raise when the file cannot be read or is not TOML.
    """
    try:
        content = Path(path).read_bytes()
    except OSError as cause:
        raise error(f"Cannot read {path}: {cause.strerror}.") from cause
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text, guessed = content.decode("utf-16" if wide else "utf-8-sig"), False
    except UnicodeError:
        text, guessed = content.decode("cp1252", errors="replace"), True
    try:
        settings = tomllib.loads(text)
    except tomllib.TOMLDecodeError as cause:
        raise error(f"{path} is not valid TOML: {cause}.") from cause
    if guessed and not str(settings).isascii():  # accents in comments change nothing
        notify(
            f"{path} is not UTF-8 and was read as Windows-1252. If names come out wrong, save it as UTF-8."
        )
    return settings
