"""Every table of the Society of Actuaries' collection, as pymort ships it, against a rule stated beforehand.

The rule is worked out from the XML alone. A table by age of a type of mortality is
- survivors, if its numbers start at 1 or more and never rise: it is read, as the q that they imply;
- factors, if its name says so: it is refused by that name;
- else q: it is read with its very numbers, or refused for a stated fault, which at most 1 in 100 has.
A projection scale is read as a scale, and refused as a base table by its type, as is every other type.
A scale of negative numbers is asked about, and read with the opposite sign once they are called changes.
The sex is that of the table's name; a blend is for both.
"""

import re
import xml.etree.ElementTree as ET
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from bayesmort.readers import examine

PATHS = sorted(path for path in (files("pymort") / "table_xml").iterdir() if path.name.endswith(".xml"))
FAULTS = "cannot be probabilities|no q at age|only at the ages|survivors rise|Monthly|unnamed start"


def values_of(table):
    axes = [axis.text for axis in table.iter("AxisName")]
    rows = [
        [*filter(None, [axis.get("t")]), cell.get("t"), cell.text]
        for axis in table.find("Values")
        for cell in axis.iter("Y")
        if (cell.text or "").strip()
    ]
    axes = ["Age", "Year"] if axes == ["Year", "Age"] and len(rows[0][1]) == 4 else axes
    return pd.DataFrame(rows, columns=[*axes[: len(rows[0]) - 1], "value"]).astype(float)


def sex_in_name(name):
    found = {sex for sex in ("male", "female") if re.search(rf"(?i)\b{sex}s?\b", name)}
    return (
        "total"
        if re.search(r"(?i)blend|unisex|% ?(fe)?male", name)
        else found.pop()
        if len(found) == 1
        else None
    )


def outcome(path, number, table, kind, name):
    """What became of one table, which must be what the rule says."""
    cells = values_of(table)
    is_scale, is_mortality = kind == "Projection Scale", re.search("Mortality|Life|CSO", kind)
    reading = examine(path, "base-table", sheet=str(number))
    if not is_mortality:
        assert kind.replace(",", "") in str(reading.error)
        if not is_scale:
            return "another type"
        reading = examine(path, "scale", sheet=str(number))
        if cells["value"].median() < 0:
            assert "mostly negative" in str(reading.error)
            reading = examine(path, "scale", sheet=str(number), recipe={"improvement_as": "change"})
            cells["value"] *= -1
    elif "factors" in name.lower():
        assert "factors" in str(reading.error)
        return "factors"
    elif set(cells) - {"Age", "Year", "value"} or (kind.startswith("Disabled") and "Year" in cells):
        assert re.search("select rates|since disablement", str(reading.error))
        return "select"
    if reading.error:
        assert re.search(FAULTS, str(reading.error))
        return "faulty"
    rows = reading.rows.rename(columns={"year_of_birth": "year", "improvement": "q"})
    assert sex_in_name(name) in (None, *rows.get("sex", []))
    assert ("year_of_birth" in reading.rows) == bool(
        re.search("Generation Table|Cohort Life", name + ET.tostring(table[0], "unicode"))
    )
    cells = cells.sort_values([*cells.filter(["Year"]), "Age"])
    by_year = cells["value"].groupby(cells.get("Year", cells["Age"] * 0))
    if by_year.first().max() >= 1 and by_year.diff().max() <= 0:
        assert np.allclose(rows["q"], (1 - by_year.shift(-1) / cells["value"]).dropna())
        return "survivors"
    yearly = 1 - (1 - rows["q"]) ** (1 / rows["age_width"])
    assert rows["age"].tolist() == cells["Age"].tolist()
    assert rows["q"].tolist() == cells["value"].tolist() or np.allclose(yearly, cells["value"])
    return "scale" if is_scale else "q"


@pytest.mark.exhaustive
@pytest.mark.parametrize("half", [0, 1])
def test_each_table_is_read_as_what_it_is_or_refused_by_name(half):
    outcomes, wrong = [], []
    for path in PATHS[half::2]:
        root = ET.fromstring(path.read_bytes())
        kind, name = (root.findtext(f".//{tag}") for tag in ("ContentType", "TableName"))
        tables = root.findall("Table")
        # Every table of a file has its type, so of the other types one will do.
        for number, table in enumerate(
            tables if re.search("Mortality|Life|CSO|Scale", kind) else tables[:1], 1
        ):
            try:
                outcomes.append(outcome(path, number, table, kind, name))
            except (AssertionError, ValueError) as error:
                wrong.append(f"{path.name} [{number}] {name}: {error!r:.300}")
    assert not wrong, "\n".join(wrong)
    assert outcomes.count("faulty") <= outcomes.count("q") / 100, pd.Series(outcomes).value_counts()
