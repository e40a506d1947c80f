"""XTbML, the XML format of the Society of Actuaries' table service."""

import xml.etree.ElementTree as ET
from dataclasses import replace

import pandas as pd

from bayesmort.data import limits
from bayesmort.errors import DataError
from bayesmort.readers.containers.frames import frame_grid
from bayesmort.readers.containers.grid import CellGrid
from bayesmort.readers.containers.text import decode


def read_xtbml(file: str, content: bytes, encoding: str | None) -> list[CellGrid]:
    """Each table as a long one, named by its number, with the title that the service's CSV files have."""
    text = decode(file, content, encoding, []).lstrip()
    # Entities can expand a small file without bound, and XTbML has no use for them.
    if "<!ENTITY" in text or text.count("<") > limits.MAX_XML_TAGS:
        raise DataError(f"{file} declares entities, or is above the limit of {limits.MAX_XML_TAGS:,} tags.")
    try:
        root = ET.fromstring(text)
        tables = root.findall("{*}Table")
        if not tables:
            raise ValueError("it has no table")
        return [_grid(file, str(number), root, table) for number, table in enumerate(tables, 1)]
    except (ET.ParseError, ValueError, LookupError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(f"{file} is not valid XTbML ({error}). Download it again.") from error


def _grid(file: str, name: str, root: ET.Element, table: ET.Element) -> CellGrid:
    axes = [(axis.text or "").strip() for axis in table.findall(".//{*}AxisDef/{*}AxisName")]
    rows = []
    for axis in table.findall("{*}Values/{*}Axis"):
        outer = [axis.attrib["t"]] if "t" in axis.attrib else []
        rows += [(*outer, cell.attrib["t"], cell.text or "") for cell in axis.findall(".//{*}Y")]
    # An ultimate table may declare a duration that its values do not have.
    headings = [*axes[: len(rows[0]) - 1 if rows else None], "value"]
    if headings == ["Year", "Age", "value"] and len(rows[0][1]) == 4:  # declared in the wrong order
        headings = ["Age", "Year", "value"]
    title = {
        "Table Name": root.findtext(".//{*}TableName"),
        "Table Description": table.findtext(".//{*}TableDescription"),
        "Content Type": root.findtext(".//{*}ContentType"),
        "Scaling Factor": table.findtext(".//{*}ScalingFactor"),
    }
    grid = frame_grid(file, name, pd.DataFrame(rows, columns=headings))
    return replace(grid, title=[f"{key}: {' '.join(text.split())}" for key, text in title.items() if text])
