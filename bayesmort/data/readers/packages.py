"""Files of Stata, SPSS and SAS."""

import io
from collections.abc import Callable
from dataclasses import replace

import pyreadstat

from bayesmort.data import limits
from bayesmort.data.readers.frames import cell_text, decoding, frame_sheet
from bayesmort.data.readers.labels import Heading, parse_heading
from bayesmort.data.readers.options import ReadOptions
from bayesmort.data.readers.sheet import Sheet

_READERS: dict[str, Callable[..., tuple]] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}


def read_package(file: str, content: bytes, package: str, options: ReadOptions) -> Sheet:
    """The table, with its value labels. A variable's label is its heading where only the label is known."""
    read = _READERS[package]
    with decoding(file, f"{package} data"):
        about = read(io.BytesIO(content), metadataonly=True, encoding=options.encoding)[1]
        limits.check_table(about.number_rows or 0, about.number_columns or 0, file)
        frame, about = read(io.BytesIO(content), encoding=options.encoding)
        headings = {}
        for name, label in about.column_names_to_labels.items():
            role = parse_heading(name)
            if role == Heading() and name not in (*options.words, *options.where) and label:
                role = parse_heading(label)
                headings[name] = name if role == Heading() else label
            # Labels of values replace codes; on a count or a rate they only annotate it.
            if name in about.variable_value_labels and not role.holds_values:
                names = about.variable_value_labels[name]
                coded = frame[name].dropna().unique()
                frame[name] = frame[name].map({code: names.get(code, cell_text(code)) for code in coded})
        sheet = frame_sheet(file, "", frame.rename(columns=headings))
    return replace(sheet, title=[[about.file_label]] if about.file_label else [])
