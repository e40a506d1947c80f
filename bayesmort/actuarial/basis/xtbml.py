"""Writing XTbML, the XML format of the Society of Actuaries' table service."""

import re
import xml.etree.ElementTree as ET

import pandas as pd

CONTENT_TYPES = {"q": ("3", "Generational Mortality"), "improvement": ("22", "Projection Scale")}
SCALE_TYPES = {"Age": ("3", "Age"), "Year": ("2", "Ordinal Date")}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def as_xtbml(grid: pd.DataFrame, quantity: str, name: str, region: str, comments: str) -> bytes:
    """A file with one table by age and year.

    Parameters
    ----------
    grid : DataFrame
        With ages as its index and years as its columns.
    quantity : {"q", "improvement"}
        What it holds.
    name, region, comments : str
        Its description.
    """
    root = ET.Element("XTbML")
    about, (code, kind) = ET.SubElement(root, "ContentClassification"), CONTENT_TYPES[quantity]
    _add(about, TableIdentity=0, ProviderDomain="none", ProviderName="bayesmort", TableReference=name)
    _add(about, ContentType=kind).set("tc", code)
    _add(about, TableName=name, TableDescription=name, Comments=comments, KeyWord="Generational")
    table = ET.SubElement(root, "Table")
    metadata = ET.SubElement(table, "MetaData")
    _add(metadata, ScalingFactor=0, DataType="Floating Point").set("tc", "2")
    _add(metadata, Nation=region).set("tc", "0")
    _add(metadata, TableDescription=name)
    for (axis, (code, scale)), labels in zip(SCALE_TYPES.items(), grid.axes, strict=True):
        definition = ET.SubElement(metadata, "AxisDef", id=axis)
        _add(definition, ScaleType=scale).set("tc", code)
        _add(definition, AxisName=axis, MinScaleValue=labels[0], MaxScaleValue=labels[-1], Increment=1)
    values = ET.SubElement(table, "Values")
    for age, row in zip(grid.index, grid.to_numpy().tolist(), strict=True):
        inner = ET.SubElement(ET.SubElement(values, "Axis", t=str(age)), "Axis")
        for year, number in zip(grid.columns, row, strict=True):
            ET.SubElement(inner, "Y", t=str(year)).text = f"{number:z.12f}".rstrip("0").rstrip(".")
    ET.indent(root)
    return ET.tostring(root, "utf-8", xml_declaration=True)


def _add(parent: ET.Element, **texts: object) -> ET.Element:
    """Add an element for each text, and return the last."""
    for tag, text in texts.items():
        ET.SubElement(parent, tag).text = _NOT_IN_XML.sub(" ", str(text))
    return parent[-1]
