"""Published files of every kind. The right values were looked up in each file."""

import re

import pandas as pd
import pytest
from bayesmort.data.readers.advice import IncompleteDataError

import bayesmort as bm
from bayesmort.actuarial import read_base_tables, read_members
from bayesmort.cli import main
from bayesmort.models.groups import read_groups
from bayesmort.readers import examine


@pytest.fixture
def tables(cases, monkeypatch):
    monkeypatch.chdir(cases / "tables")


pytestmark = pytest.mark.usefixtures("tables")


@pytest.mark.parametrize(
    ("files", "options", "cell", "right"),
    [
        (
            "who_morticd9_B00.csv who_pop.csv",
            {},
            ("Canada", "male", 65, 1991),
            {"deaths": 12553, "exposure": 492500},
        ),
        (
            "who_morticd9_B00.csv who_pop.csv",
            {},
            ("Canada", "male", 1, 1992),
            {"deaths": 269, "exposure": 810900},
        ),
        ("nz_deaths.csv nz_population.csv", {}, ("all", "male", 0, 2021), {"deaths": 165, "exposure": 31130}),
        ("statcan_13100710.csv", {}, ("Canada", "total", 65, 2019), {"m": 0.0108, "age_width": 5}),
        ("abs_sdmx.csv", {}, ("New South Wales", "male", 65, 2019), {"deaths": 5320, "exposure": 358463}),
        ("Sterbetafel2016-2018.csv", {}, ("Deutschland", "male", 65, 2017), {"q": 0.01542111}),
        ("insee_t69sur.csv", {}, ("all", "male", 65, 2015), {"q": pytest.approx(0.013664, abs=5e-7)}),
        (
            "spain_deprivation_life_tables.csv",
            {"years": (2012, 2012)},
            ("qsdi=1", "total", 65, 2012),
            {"m": 0.034094755, "age_width": 5},
        ),
    ],
)
def test_data_and_its_recipe(files, options, cell, right, tmp_path):
    data = bm.read(files.split(), **options)
    frame = data.to_frame()
    found = frame.set_index(["region", "sex", "age", "year"]).loc[cell]
    assert {name: round(found[name], 12) for name in right} == right
    (tmp_path / "r.toml").write_text(data.recipe, encoding="utf-8")
    assert bm.read(files.split(), recipe=tmp_path / "r.toml").to_frame().equals(frame)


def test_rates_that_contradict_their_own_life_table_are_not_passed_in_silence():
    notices = bm.read("spain_deprivation_life_tables.csv", years=(2012, 2012)).notices
    assert any("2.5 times those of its death probabilities" in notice for notice in notices)


def test_codes_of_ages_give_way_to_their_names():
    with pytest.raises(IncompleteDataError) as caught:
        bm.read("ihme_gbd.csv", columns={"deaths": "val"})
    found = caught.value.cells.set_index(["sex", "age", "year"]).loc["male", 65, 1990]
    assert (found["value"], found["age_width"]) == (pytest.approx(3051.935, abs=1e-3), 5)
    with pytest.raises(bm.DataError, match="does not say what its numbers are"):  # they are prevalences
        bm.read("ihme_gbd.csv")


def test_numbers_of_columns_never_pass_for_ages():
    numbered = {"Deaths*": {"role": "deaths", "age": "header", "pattern": "Deaths{label}"}}
    people = {"Pop*": {"role": "exposure", "age": "header", "pattern": "Pop{label}"}}
    recipe = {
        "header": 1,
        "rows": "2-",
        "columns": {"Year": "year", "Sex_m_f": "sex"},
        "table": [
            {"file": "who_morticd9_B00.csv", "columns": numbered},
            {"file": "who_pop.csv", "columns": people},
        ],
    }
    with pytest.raises(bm.DataError, match="numbers of columns"):
        bm.read("who_morticd9_B00.csv", "who_pop.csv", recipe=recipe, ages=(1, 23))


@pytest.mark.parametrize(
    ("file", "sex", "right"),
    [
        ("t1578_TGH05.xml", "male", 0.001565),
        ("t119.xml", "total", 0.0207),
        ("t17.csv", "female", 0.01145),
        ("AF92.csv", "total", 0.004432),
    ],
)
def test_base_tables(file, sex, right):
    (table,) = read_base_tables(file, 2005)
    assert (table.sex, table.q[65 - table.first_age]) == (sex, pytest.approx(right, abs=5e-7))


def test_factors_are_named():
    with pytest.raises(bm.DataError, match="holds factors"):
        read_base_tables("t3139.xml", 2005)


@pytest.mark.parametrize(
    ("file", "words", "right"),
    [
        ("USA_Annuities_1994GAR.csv", "GAR Male", 0.014535),
        ("USA_PensionPlans_RP2014.csv", "Total Males Healthy Annuitant", 0.011013),
        ("USA_Annuities_2012IAM.csv", "2012 IAM Mortality, male", 0.008106),
        ("Germany_Annuities_DAV2004R.csv", "Männer 1. Ordnung qx(1999) Aggregattafel", 0.008886),
        ("Germany_Endowments_DAV1994T.csv", "qbar_x", 0.027073),
    ],
)
def test_of_several_tables_one_is_chosen_by_a_flag_or_by_one_line(file, words, right, tmp_path):
    with pytest.raises(bm.DataError, match="several tables") as caught:
        read_base_tables(file, 2005)
    (column,) = re.findall(rf"^  (column \d+): .*{re.escape(words)}", str(caught.value), re.MULTILINE)
    assert caught.value.recipe.count('= "?"') == 1
    (tmp_path / "r.toml").write_text(caught.value.recipe.replace('"?"', f'"{column}"'), encoding="utf-8")
    for choice in ({"recipe": tmp_path / "r.toml"}, {"columns": {"q-male": column}}):
        (table,) = read_base_tables(file, 2005, **choice)
        assert (table.sex, table.year, table.q[65 - table.first_age]) == ("male", 2005, right)


def test_the_scale_beside_a_base_table():
    rows = examine("USA_Annuities_1994GAR.csv", "scale").rows
    assert rows.query("age == 65")[["sex", "improvement"]].values.tolist() == [
        ["female", 0.005],
        ["male", 0.014],
    ]


def test_members():
    assert read_members("members_h_m.csv", 2020).table.sex.tolist() == ["male", "female"]
    with pytest.raises(bm.DataError, match="(?s)1 bad row.*row 2 .*cut at a comma"):
        read_members("members_unquoted.csv", 2020)


def test_groups_and_a_scenario():
    assert read_groups("groups_title.csv") == {"DNK": "cold"}
    with pytest.warns(bm.Notice, match="rows 3, which lack a region or a group"):
        assert read_groups("groups_short_row.csv") == {"DNK": "cold"}
    gdp = bm.data.read_scenario("scenario_empty_first.csv", bm.read("sample"), ["gdp"])["gdp"]
    assert gdp.sel(population="DNK female", age=65, year=2014) == 1259.19


def test_an_extract_of_the_who_is_forecast(tmp_path):
    flags = f"--model lc --sex male --method point --to 2000 --paths 100 --out {tmp_path}"
    assert main(["project", "who_morticd9_B00.csv", "who_pop.csv", *flags.split()]) == 0
    e0 = pd.read_csv(tmp_path / "indicators.csv").query("indicator == 'e0' and year == 1996")["median"].item()
    assert e0 == pytest.approx(75.5, abs=0.6)  # Statistics Canada's, for 1995-1997
    assert "Deaths{label}" in bm.load(tmp_path / "fit.nc").data.recipe
    assert "Deaths{label}" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "recipe", "deaths", "years"),
    [
        ("canlifins_lives.csv.gz", {}, 1554 + 572, 62710.9 + 65024.9),
        ("oldmort.rda", {"columns": {"exit": "exit_age"}}, 1971, 37824),
        ("DMlate.rda", {"columns": {"dodm": "entry_date"}}, 2503, 54273.27),
    ],
)
def test_records(shared_data, file, recipe, deaths, years):
    rows = bm.readers.read_table(shared_data / "records" / file, "records", recipe=recipe).rows
    unit = "date" if "entry_date" in rows else "age"
    assert (rows.status == "dead").sum() == deaths
    assert (rows[f"exit_{unit}"] - rows[f"entry_{unit}"]).sum() == pytest.approx(years, abs=0.5)
