import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.actuarial import read_members, sample_members

PLAIN = "id,sex,age,pension,indexation\n007,male,65.5,12000.5,0.02\nJosé,female,70,900,0\n"


@pytest.fixture
def members(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "m.csv").write_bytes(text.encode(encoding))
        return read_members(tmp_path / "m.csv", 2025, **options).table

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (PLAIN.replace(",", "   "), "utf-8"),
        (
            "Bestand 2025\n\nNr;Geschlecht;Alter;Rente (EUR);Dynamik %\n"
            "007;m;65,5;12.000,50 €;2\n\nJosé;w;70;900;\n",
            "cp1252",
        ),
        (
            "Member ID,Gender,Age,Annual pension,Escalation\n"
            '007,M,65.5,"£12,000.50",2%\nJosé,F,70,£900,n/a\nTotal,,,12900.5,\n',
            "utf-8",
        ),
    ],
)
def test_one_scheme_however_it_is_written(members, text, encoding):
    found = members(text, encoding)[["id", "sex", "age", "pension", "indexation"]]
    assert found.values.tolist() == [["007", "male", 65.5, 12000.5, 0.02], ["José", "female", 70, 900, 0]]


def test_a_workbook_with_dates_and_parquet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Members")
    sheet.append(["Sex", "Date of birth", "Pension", "Spouse's share (%)", "Partner DOB"])
    sheet.append(
        ["F", pd.Timestamp("1960-07-02").date(), 100, 0.5, pd.Timestamp("1958-01-01").to_pydatetime()]
    )
    book.save(tmp_path / "m.xlsx")
    (found,) = read_members(tmp_path / "m.xlsx", 2025).table.itertuples()
    assert (found.age, found.spouse_age, found.spouse_share, found.spouse_sex) == (64.5, 67, 0.5, "male")
    sample_members(20).to_parquet(tmp_path / "m.parquet")
    assert np.allclose(read_members(tmp_path / "m.parquet", 2025).table.age, sample_members(20).age)


@pytest.mark.parametrize(
    "dates",
    [
        ("1960-07-02", "19600725"),
        ("02/07/1960", "25/07/1960"),
        ("7/2/1960", "7/25/1960 00:00"),
        ("2 Jul 1960", '"July 25th, 1960"'),
    ],
)
def test_dates_of_birth(members, dates):
    found = members("sex,dob,pension\n" + "".join(f"m,{date},1\n" for date in dates))
    assert np.allclose(found.age, [64.5, 64.5 - 23 / 366])


def test_a_date_that_can_be_read_two_ways_is_not_guessed(members):
    text = "sex,dob,pension\nm,02/07/1960,1\n"
    with pytest.raises(bm.DataError, match="date_order="):
        members(text)
    assert members(text, date_order="dmy").age.item() == 64.5


def test_every_bad_row_is_named_at_once(members):
    rows = {
        "a,male,65,12,000,,": "do not match the header",
        "b,x1,65,1,,": "'x1' is no sex",
        "c,male,,1,,": "no age",
        "d,male,650,1,,": "age is 650",
        "e,male,65,-1,,": "pension is -1",
        "f,male,65,12 k,,": "'12 k' is not a number",
        "g,male,65,1,2,": "Write 2% as 0.02",
        "h,male,65,1,,50": "Write half as 0.5",
        "i,male,65,,,": "no pension",
        "j": "no sex",
    }
    with pytest.raises(bm.DataError, match="10 bad rows") as caught:
        members("id,sex,age,pension,indexation,spouse_share\nok,male,65,1,,\n\n" + "\n".join(rows))
    for number, (line, (row, fault)) in enumerate(
        zip(str(caught.value).splitlines()[1:], rows.items(), strict=True)
    ):
        assert f"row {number + 4} (id {row[0]})" in line and fault in line


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("id,sex,age,pension\n", "no members"),
        ("1,male,65,100\n", "no header row"),
        ("id,sex,age,pension (monthly)\n1,male,65,100\n", "no column for the yearly pension"),
        ("sex,age,pension,amount\nmale,65,100,1\n", "could be the pension"),
        ('id,sex,age,pension\n"1,male,65,100\n2,male,65,100\n', "row 2 cannot be split"),
        ("sex;age;pension\nmale;65;12.000\n", "decimal mark or a thousands separator"),
        ("sex,dob,pension\nmale,25/03/60,1\n", "four digits"),
        ("sex,dob,pension\nmale,2030-01-01,1\n", "age is -5"),
    ],
)
def test_refusals(members, text, message):
    with pytest.raises(bm.DataError, match=message):
        members(text)


def test_columns_are_mapped_and_what_is_assumed_is_said(members):
    text = "id,sex,age,paid,uplift,spouse_share\n1,m,65,10,0.03,0.5\n1,m,66,10,0.03,0\n"
    with pytest.warns(bm.Notice) as caught:
        found = members(text, columns={"pension": "paid"})
    said = " ".join(str(warning.message) for warning in caught)
    assert (
        "not used: uplift" in said and "ids repeat: 1" in said and "is given the member's, in rows 2" in said
    )
    assert found.spouse_age.iloc[0] == 65
