"""Recognise a file's format from its first bytes, and turn it into sheets.

Each decoder is imported only for its own files, which keeps the start quick.
"""

import io
import re

from bayesmort.data import limits
from bayesmort.data.readers.frames import decoding, frame_sheet
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import NoTableError, Sheet
from bayesmort.data.readers.text import read_text

_PACKAGES = {
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0-\x1f]",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_PC_AXIS = rb"[\xbb-\xff]*\s*(?:CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGES?|CREATION-DATE|DECIMALS|MATRIX) ?="
_EXPORT = "Export the table as CSV."
_UNPACK = "Unpack it first, or pack it as zip or gzip."
_OTHERS = (
    (rb"%PDF-", "a PDF document", "Ask its publisher for the table as CSV or Excel."),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb".{4}Standard (?:Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"MATLAB \d", "a MATLAB file", _EXPORT),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "a netCDF or HDF5 file", "If it is a saved fit, give it to `forecast`."),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", "Save it as Parquet or CSV."),
    (rb"\x93NUMPY", "a NumPy array", "Load it, and use MortalityData.from_arrays."),
    (rb"\x80[\x02-\x05][\x95\]}c(]", "a Python pickle", _EXPORT),
    (rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]..\0\0", "a dBase table", _EXPORT),
    (rb".{0,500}SPSSPORT", "an SPSS portable file", "Save it as .sav or CSV."),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image", "Ask its publisher for the table as CSV or Excel."),
    (rb"\{\\rtf|PK\x03\x04.*word/", "a word processor's document", _EXPORT),
    (rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml.*)?.?XTbML", "an XTbML table", "Give it to `tables --base-table`."),
    (rb"(?:\xef\xbb\xbf)?\s*<\?xml(?!.*<html)", "an XML file", "Download or save it as CSV."),
    (rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?\{\s*"', "a JSON or JSON-stat file", "Download or save it as CSV."),
    (rb"version https://git-lfs", "a Git LFS pointer, not the data itself", "Fetch it with `git lfs pull`."),
)


def read_sheets(file: str, content: bytes, options: ReadOptions, remarks: list[str]) -> list[Sheet]:
    """The tables of one unpacked file."""
    start = content[:4000]
    for pattern, name, cure in _OTHERS:
        if re.match(pattern, start, re.DOTALL) and b"xl/" not in start:
            raise NoTableError(f"{file} is {name}, which cannot be read as data. {cure}")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from bayesmort.data.readers.workbooks import read_workbook

        return read_workbook(file, content, options, remarks)
    if start.startswith(b"PAR1"):
        return [_read_parquet(file, content)]
    if re.match(rb"RD[XA][23]\n|X\n\0\0\0", start):
        from bayesmort.data.readers.rfiles import read_r

        return read_r(file, content, options)
    if package := next((name for name, pattern in _PACKAGES.items() if re.match(pattern, start)), None):
        from bayesmort.data.readers.packages import read_package

        return [read_package(file, content, package, options)]
    if re.match(_PC_AXIS, start.replace(b"\0", b"")):
        from bayesmort.data.readers.pcaxis import read_pc_axis

        return [read_pc_axis(file, content, options)]
    return [read_text(file, content, options, remarks)]


def _read_parquet(file: str, content: bytes) -> Sheet:
    from pyarrow.parquet import ParquetFile

    with decoding(file, "Parquet"):
        parquet = ParquetFile(io.BytesIO(content))
        limits.check_table(parquet.metadata.num_rows, parquet.metadata.num_columns, file)
        return frame_sheet(file, "", parquet.read(use_threads=False).to_pandas(use_threads=False))
