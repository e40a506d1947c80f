"""PC-Axis and JSON-stat, the two formats in which statistical offices publish cubes of numbers."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from bayesmort.data import limits
from bayesmort.errors import DataError
from bayesmort.readers.containers.frames import decoding, frame_grid
from bayesmort.readers.containers.grid import CellGrid
from bayesmort.readers.containers.text import decode
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.vocabulary import day_in


def read_pc_axis(file: str, content: bytes, encoding: str | None) -> CellGrid:
    """The cube as a long table, in English if the file has it."""
    from pyaxis.data_processing import get_dimensions
    from pyaxis.metadata_processing import metadata_extract, metadata_split_to_dict

    declared = re.search(rb'CODEPAGE="([\w-]+)"', content[:2000])
    with decoding(file, "PC-Axis"):
        # A file that was saved again as UTF-8 keeps its old CODEPAGE.
        is_utf8 = content.decode(errors="ignore").encode() == content
        codepage = declared[1].decode() if declared and not is_utf8 else None
        text = decode(file, content, encoding or codepage, [])
        # A long text is cut into quoted pieces, with no comma between them.
        head, _, numbers = re.split(r"(;\s*DATA\s*=)", text, maxsplit=1)
        elements, _ = metadata_extract(re.sub(r'"\s*\n\s*"', "", head).replace("DATA=", "DATA =") + ";DATA=")
        about = metadata_split_to_dict(elements)
        if "STUB[en]" in about:
            about |= {key.replace("[en]", ""): value for key, value in about.items() if "[en]" in key}
        names, members = get_dimensions(about)

    def texts(*keywords: str) -> list[str]:
        return ["".join(about[key]) for word in keywords for key in about if key.split("(")[0] == word]

    if texts("KEYS"):
        raise DataError(f"{file} is stored sparsely, with KEYS. Download it again as CSV.")
    values = pd.Series(re.findall(r'"[^"]*"|[^\s;,]+', numbers), dtype=object).str.strip('"')
    times = [name for name in names if f"TIMEVAL({name})" in about]
    headings = [_heading(name, name in times, name in about.get("CONTVARIABLE", [])) for name in names]
    grid = _long_table(file, headings, members, values.replace("-", "0"))  # "-" is nil
    day = day_in(" ".join(texts("REFPERIOD", "NOTE")))
    return replace(grid, title=texts("CONTENTS", "TITLE", "UNITS"), facts={"counted_in": day} if day else {})


def read_json_stat(file: str, content: bytes, encoding: str | None) -> CellGrid:
    """A dataset of version 2, or the first in a bundle of version 1, as a long table of labels."""
    with decoding(file, "JSON-stat"):
        cube = json.loads(decode(file, content, encoding, []))
        cube = cube if "dimension" in cube else next(iter(cube.values()))
        about = cube if "id" in cube else cube["dimension"]
        roles, headings, members = about.get("role") or {}, [], []
        for name in about["id"]:
            dimension = cube["dimension"][name]
            labels = dimension["category"].get("label", {})
            index = dimension["category"].get("index", list(labels))
            codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
            members.append([labels.get(code, code) for code in codes])
            label = name if parse_heading(name).key else dimension.get("label", name)
            headings.append(_heading(label, name in roles.get("time", []), name in roles.get("metric", [])))
        count, values = math.prod(map(len, members)), pd.Series(cube["value"], dtype=object)
        limits.check_table(count, len(members) + 1, file)
        if isinstance(cube["value"], dict):  # only the cells that have a value
            values = values.rename(int).reindex(range(count))
        return replace(_long_table(file, headings, members, values), title=[str(cube.get("label", ""))])


def _heading(name: str, is_time: bool, is_measure: bool) -> str:
    if is_time and not parse_heading(name).key:
        return "year"
    return "measure" if is_measure else name


def _long_table(
    file: str, headings: list[str], members: Sequence[Sequence[str]], values: pd.Series
) -> CellGrid:
    count = math.prod(map(len, members))
    limits.check_table(count, len(headings) + 1, file)
    if len(values) != count:
        found = f"{len(values):,} values for the {count:,} cells of its table"
        raise DataError(f"{file} has {found}, so it is cut short. Download it again.")
    frame = pd.MultiIndex.from_product(members).to_frame(index=False).assign(value=values)
    return frame_grid(file, "", frame.set_axis([*headings, "value"], axis=1))
