"""R's dates and factors, which a file holds as numbers with a class."""

import numpy as np
import pandas as pd
import pytest
import rdata
from rdata.conversion import ConverterFromPythonToR

from bayesmort import DataError
from bayesmort.readers import read_table


class Converter(ConverterFromPythonToR):
    """Spells out each name, since references to earlier ones would break when attributes are put in."""

    def convert_to_r_sym(self, name):
        return ConverterFromPythonToR().convert_to_r_sym(name)


def write_records(path, name, values, attributes):
    """Write two lives, with R's attributes on the column of this name."""
    columns = {"entry_age": [60.0, 61.0], "exit_age": [62.0, 63.0], "died": [1.0, 0.0], name: values}
    converter = Converter()
    data = converter.convert_to_r_data(pd.DataFrame(columns))
    column = data.object.value[-1]
    column.attributes = converter.convert_to_r_attributes(attributes)
    column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(path, data)
    return path


@pytest.mark.parametrize(
    ("new_year_2010", "attributes"),
    [
        (14_610.0, {"class": "Date"}),
        (14_610, {"class": np.array(["IDate", "Date"])}),
        (18_263.0, {"class": "date"}),
        (14_610 * 86_400.0, {"class": np.array(["POSIXct", "POSIXt"])}),
        (14_610 * 86_400.0 - 3600, {"class": np.array(["POSIXct", "POSIXt"]), "tzone": "Europe/Rome"}),
    ],
)
def test_dates_are_not_taken_for_a_spreadsheets(tmp_path, new_year_2010, attributes):
    file = write_records(tmp_path / "lives.rds", "entry_date", [new_year_2010] * 2, attributes)
    assert read_table(file, "records").rows["entry_date"].tolist() == [2010, 2010]


def test_a_missing_date_is_blank_and_an_early_one_is_negative(tmp_path):
    file = write_records(tmp_path / "lives.rds", "dob", [-7305.0, -7305.0], {"class": "Date"})
    assert read_table(file, "records").rows["date_of_birth"].tolist() == [1950, 1950]
    file = write_records(tmp_path / "lives.rds", "dob", [-7305.0, np.nan], {"class": "Date"})
    with pytest.raises(DataError, match="row 2: it lacks its entry or its date of birth"):
        read_table(file, "records")


def test_a_factor_may_have_missing_values(tmp_path):
    attributes = {"levels": np.array(["a", "b"]), "class": "factor"}
    file = write_records(tmp_path / "lives.rds", "id", pd.array([2, None], "Int32"), attributes)
    assert read_table(file, "records").rows["id"].iloc[0] == "b"
