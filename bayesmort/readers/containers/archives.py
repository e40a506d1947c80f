"""From paths to the bytes of each file, through folders, archives and compression."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePath
from typing import IO, NamedTuple

from bayesmort.data import limits
from bayesmort.errors import DataError

SAMPLE = Path(__file__).parents[2] / "data" / "denmark.csv"
_SUFFIXES = {
    ".txt", ".csv", ".tsv", ".tab", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods",
    ".parquet", ".rda", ".rdata", ".rds", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".px",
    ".xml", ".json", ".gz", ".bz2", ".xz", ".zip",
}  # fmt: skip
_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MAX_NESTING = 3
_CHUNK = 1 << 24

Loader = Callable[[], bytes]


class File(NamedTuple):
    """An unpacked file."""

    name: str
    content: bytes
    named_by_user: bool


class Unpacker:
    """Opens the sources of one reading, within one budget of unpacked bytes.

    `choose` is given a folder's or an archive's name and its data files, and returns those to open.
    """

    def __init__(self, choose: Callable[[str, list[str]], list[str]]) -> None:
        self._choose = choose
        self._budget = limits.MAX_UNPACKED_BYTES
        # Of the outermost archive that is being opened: its size, and the bytes that have come out of it.
        self._packed = self._unpacked = 0

    def files(self, source: str | os.PathLike[str]) -> Iterator[File]:
        """The files in a folder or an archive, or the file itself."""
        name = os.fspath(source)
        if "://" in name:
            raise DataError(f"{name} is an address. Download the file, and give its path.")
        path = SAMPLE if source == "sample" else Path(os.path.expanduser(name))
        if name and os.path.isdir(path):
            members: dict[str, Loader] = {}
            for folder, subfolders, files in os.walk(path):
                subfolders[:] = [sub for sub in subfolders if not sub.startswith(".")]
                found = [os.path.join(folder, file) for file in files]
                members |= {file: partial(_load, file, Path(file)) for file in found if os.path.isfile(file)}
                _check_count(name, len(members))
            yield from self._collection(name, members, 0)
        else:
            yield from self._unpack(name, _load(name, path), 0, named_by_user=True)

    def _collection(self, name: str, members: dict[str, Loader], depth: int) -> Iterator[File]:
        visible = [member for member in sorted(members) if not PurePath(member).name.startswith((".", "~$"))]
        names = [member for member in visible if PurePath(member).suffix.lower() in _SUFFIXES]
        if not names:
            raise DataError(f"{name} holds no data file (.txt, .csv, Excel, Parquet, R and the like).")
        for member in self._choose(name, names):
            yield from self._unpack(member, members[member](), depth, named_by_user=len(names) == 1)

    def _unpack(self, name: str, content: bytes, depth: int, named_by_user: bool) -> Iterator[File]:
        if depth > _MAX_NESTING:
            raise DataError(f"{name} is packed more than {_MAX_NESTING} times over. Unpack it first.")
        if depth == 0:
            self._packed, self._unpacked = len(content), 0
        opener = next((opener for magic, opener in _COMPRESSIONS.items() if content.startswith(magic)), None)
        if opener:
            packed = io.BytesIO(content)
            unpacked = self._inflate(name, partial(opener, packed), packed)
            yield from self._unpack(name, unpacked, depth + 1, named_by_user)
        elif content.startswith(b"PK\x03\x04"):
            try:
                archive = zipfile.ZipFile(io.BytesIO(content))
            except _DAMAGE as error:
                raise _damaged(name, error) from error
            entries = archive.infolist()
            _check_count(name, len(entries))
            declared = sum(entry.file_size for entry in entries)
            if declared > self._budget:
                raise _too_large(name)
            _check_ratio(name, declared, len(content))
            for entry in entries:
                _check_ratio(name, entry.file_size, entry.compress_size)
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                yield File(name, content, named_by_user)
            else:
                members: dict[str, Loader] = {
                    f"{name}/{entry.filename}": partial(self._inflate, name, partial(archive.open, entry))
                    for entry in entries
                }
                yield from self._collection(name, members, depth + 1)
        else:
            yield File(name, content, named_by_user)

    def _inflate(
        self, name: str, opener: Callable[[], IO[bytes] | io.BufferedIOBase], packed: io.BytesIO | None = None
    ) -> bytes:
        """Measure before keeping anything, so that a compression bomb costs no memory."""
        size = 0
        try:
            with opener() as stream:
                while size <= self._budget and (chunk := stream.read(_CHUNK)):
                    size += len(chunk)
                    _check_ratio(name, self._unpacked + size, self._packed)
                    if packed:
                        _check_ratio(name, size, packed.tell())
                if size <= self._budget:
                    self._budget -= size
                    self._unpacked += size
                    stream.seek(0)
                    return stream.read()
        except DataError:
            raise
        except _DAMAGE as error:
            raise _damaged(name, error) from error
        raise _too_large(name)


def _load(name: str, path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            # A pipe has no size to check beforehand.
            size = os.fstat(stream.fileno()).st_size
            most = limits.MAX_FILE_BYTES
            content = b"" if size > most else stream.read((size or most) + 1)
    except FileNotFoundError:
        raise DataError(f"{name} does not exist. Give a file, a folder, or 'sample'.") from None
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {name!r}: {getattr(error, 'strerror', error)}.") from error
    if max(size, len(content)) > limits.MAX_FILE_BYTES:
        raise DataError(f"{name} is above the limit of {limits.MAX_FILE_BYTES:,} bytes a file. Split it.")
    return content


def _check_count(name: str, count: int) -> None:
    if count > limits.MAX_ARCHIVE_MEMBERS:
        raise DataError(f"{name} holds more than {limits.MAX_ARCHIVE_MEMBERS:,} files. Name those to read.")


def _check_ratio(name: str, unpacked: int, packed: int) -> None:
    if unpacked > max(limits.SMALL_UNPACKED_BYTES, limits.MAX_COMPRESSION_RATIO * packed):
        cause = f"{name} unpacks to more than the limit of {limits.MAX_COMPRESSION_RATIO} times its size."
        raise DataError(f"{cause} If it is real data, unpack it first.")


def _damaged(name: str, error: Exception) -> DataError:
    return DataError(f"{name} cannot be unpacked ({error}). Download or unpack it again.")


def _too_large(name: str) -> DataError:
    cause = f"{name} unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES:,} bytes."
    return DataError(f"{cause} Unpack it, and give only the files you need.")
