"""Recognise a file's format from its first bytes, and turn it into grids.

The decoders of workbooks and R files are imported only for their own files, which keeps the start quick.
"""

import re
from collections.abc import Callable, Container

from bayesmort.readers.containers.archives import File
from bayesmort.readers.containers.cubes import read_json_stat, read_pc_axis
from bayesmort.readers.containers.frames import read_json_records, read_package, read_parquet
from bayesmort.readers.containers.grid import CellGrid
from bayesmort.readers.containers.text import decode, text_grid
from bayesmort.readers.containers.xtbml import read_xtbml
from bayesmort.readers.questions import NoTableError
from bayesmort.readers.spelling.vocabulary import WORDS

_PACKAGES = {
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0-\x1f]",
    "sav": rb"\$FL[23]",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_PC_AXIS = rb"\s*(?:CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGES?|CREATION-DATE|DECIMALS|MATRIX) ?="


def open_grids(
    file: File,
    encoding: str | None,
    sheets: tuple[str, ...],
    named: Container[str],
    delimiter_of: Callable[[str], str],
    remarks: list[str],
) -> list[CellGrid]:
    """The grids of one unpacked file. `named` are the user's headings; `delimiter_of` is given any text."""
    name, content, start = file.name, file.content, file.content[:4000]
    narrow = re.sub(rb"^[\xbb-\xff]+", b"", start.replace(b"\0", b""))  # as text, in any encoding
    if re.match(rb"\s*<.*XTbML", narrow, re.DOTALL):
        return read_xtbml(name, content, encoding)
    if re.match(rb'\s*\{\s*"', narrow) and b'"dimension"' in content.replace(b"\0", b""):
        return [read_json_stat(name, content, encoding)]
    has_records = re.match(rb'\s*(\{\s*".*)?\[\s*\{\s*"', narrow, re.DOTALL)
    if has_records and (grids := read_json_records(name, decode(name, content, encoding, remarks))):
        return grids
    for pattern, what, cure in WORDS["unread_formats"]:
        if re.match(pattern.encode(), start, re.DOTALL) and b"xl/" not in start:
            raise NoTableError(f"{name} is {what}, which cannot be read as data. {cure}")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from bayesmort.readers.containers.workbooks import read_workbook

        return read_workbook(name, content, sheets)
    if start.startswith(b"PAR1"):
        return [read_parquet(name, content)]
    if re.match(rb"RD[XA][23]\n|X\n\0\0\0", start):
        from bayesmort.readers.containers.rfiles import read_r

        return read_r(name, content, sheets)
    if suffix := next((own for own, pattern in _PACKAGES.items() if re.match(pattern, start)), None):
        return [read_package(name, content, suffix, encoding, named)]
    if re.match(_PC_AXIS, narrow):
        return [read_pc_axis(name, content, encoding)]
    text = decode(name, content, encoding, remarks)
    return [text_grid(name, text, delimiter_of(text))]
