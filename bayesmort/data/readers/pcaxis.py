"""PC-Axis files, in which many statistical offices publish their tables."""

import math
import re
from dataclasses import replace

import pandas as pd
from pyaxis.data_processing import get_dimensions
from pyaxis.metadata_processing import metadata_extract, metadata_split_to_dict

from bayesmort.data import limits
from bayesmort.data.readers.frames import decoding, frame_sheet
from bayesmort.data.readers.labels import parse_heading
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import Sheet
from bayesmort.data.readers.text import decode
from bayesmort.data.readers.vocabulary import day_in
from bayesmort.errors import DataError


def read_pc_axis(file: str, content: bytes, options: ReadOptions) -> Sheet:
    """The cube as a long table, in English if the file has it."""
    declared = re.search(rb'CODEPAGE="([\w-]+)"', content[:2000])
    with decoding(file, "PC-Axis"):
        # A file that was saved again as UTF-8 keeps its old CODEPAGE.
        is_utf8 = content.decode(errors="ignore").encode() == content
        encoding = options.encoding or (declared[1].decode() if declared and not is_utf8 else None)
        text = decode(file, content, encoding, []).lstrip("\ufeff").replace("\r", "\n")
        # A long text is cut into quoted pieces, with no comma between them.
        head, _, numbers = re.split(r"(;\s*DATA\s*=)", text, maxsplit=1)
        elements, _ = metadata_extract(re.sub(r'"\s*\n\s*"', "", head).replace("DATA=", "DATA =") + ";DATA=")
        about = metadata_split_to_dict(elements)
        if "STUB[en]" in about:
            about |= {key.replace("[en]", ""): value for key, value in about.items() if "[en]" in key}
        names, members = get_dimensions(about)
    count = math.prod(map(len, members))
    limits.check_table(count, len(names) + 1, file)
    values = pd.Series(re.findall(r'"[^"]*"|[^\s;,]+', numbers), dtype=object).str.strip('"')
    if len(values) != count or any(key.startswith("KEYS") for key in about):
        raise DataError(
            f"{file} has {len(values):,} values for the {count:,} cells of its PC-Axis table: it is cut "
            "short, or stored sparsely with KEYS. Download it again, or as CSV."
        )
    frame = pd.MultiIndex.from_product(members).to_frame(index=False)
    frame.columns = [_heading(name, about) for name in names]
    frame.insert(len(names), "value", values.replace("-", "0"), allow_duplicates=True)  # "-" is nil
    day = day_in(" ".join(_texts(about, "REFPERIOD", "NOTE")))
    sheet = frame_sheet(file, "", frame, **({"day": day} if day else {}))
    return replace(sheet, title=[[line] for line in _texts(about, "CONTENTS", "TITLE", "UNITS")])


def _heading(name: str, about: dict[str, str | list[str]]) -> str:
    if f"TIMEVAL({name})" in about and not parse_heading(name).key:
        return "year"
    return "measure" if name in about.get("CONTVARIABLE", []) else name


def _texts(about: dict[str, str | list[str]], *keywords: str) -> list[str]:
    found = [value for word in keywords for key, value in about.items() if key.split("(")[0] == word]
    return ["".join(value) for value in found]
