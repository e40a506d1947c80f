"""Words in headings, titles, notes and unused columns that change what the numbers mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesmort.readers import examine, read_table
from bayesmort.surfaces.standardised import standard_from

AGES = np.arange(101)
Q = np.round(3e-4 + 3.5e-5 * np.exp(0.092 * AGES), 6)
FEMALE_Q = np.round(0.6 * Q, 6)
PEOPLE = np.full(101, 10_000)
DEATHS = np.round(PEOPLE * Q)


def table(header, *columns):
    return "\n".join([header, *(";".join(map(str, row)) for row in np.broadcast(*columns))]) + "\n"


def members(header, *columns):
    return table(f"sex;age;{header}", ["M", "F"], [70, 66], *columns)


def curve(header, *more):
    return table(header, [12, 24], [0.01, 0.02], *more)


def rows_of(reading):
    assert reading.error is None, reading.error
    return reading.data.to_frame() if reading.data else reading.rows


PENSIONS = [1200, 800]
TIMES = '"times"\n[labels.times]\nyearly = "1"\nmonthly = "12"'
MONTHS = '{ role = "maturity", scale = 12 }'
# The kind, the file, the words that the refusal quotes, what replaces "?", and the last value of a column.
ANSWERED = [
    (
        "members",
        members("Pension (pence)", PENSIONS),
        "pence",
        '{ role = "pension", scale = 0.01 }',
        "pension",
        8,
    ),
    ("members", members("pension;Per", PENSIONS, "month"), "month", "12", "pension", 9600),
    ("members", members("pension", PENSIONS) + "Note: pensions are monthly", "Note", "12", "pension", 9600),
    ("members", members("pension;How", PENSIONS, ["yearly", "monthly"]), "monthly", TIMES, "pension", 9600),
    ("members", members("pension;lives", PENSIONS, [1, 3]), "lives", '"times"', "pension", 2400),
    ("members", members("pension;Pay freq", PENSIONS, "M"), "Pay freq: M", "12", "pension", 9600),
    ("members", "In hundreds\n" + members("Annual pension", PENSIONS), "hundreds", "100", "pension", 80_000),
    ("members", members("pension;Increase (%)", PENSIONS, 0.1), "0.1% or 10%", "100", "indexation", 0.001),
    ("yield-curve", curve("term;Spot (%)"), "0.02% or 2%", "1", "rate", 0.02),
    (
        "scale",
        table("age;2020;2021;2022", AGES, 1, 0.9, 0.81),
        "as factors are",
        '"cumulative-factor"',
        "improvement",
        0.1,
    ),
    (
        "mortality",
        table("year;age;deaths;exposure", 2019, AGES, DEATHS, 12 * PEOPLE) + "Exposure is in person-months",
        "unit of time",
        '{ role = "exposure", scale = 0.08333333 }',
        "exposure",
        10_000,
    ),
    ("yield-curve", curve("tenor (m);rate"), "tenor", MONTHS, "maturity", 2),
    ("yield-curve", curve("Terms in months\nterm;rate"), "in months", MONTHS, "maturity", 2),
    ("yield-curve", curve("term;fwd"), "fwd", '"forward"', "rate", (1.01 * 1.02) ** 0.5 - 1),
    (
        "yield-curve",
        curve("Continuous rates\nterm;spot"),
        "Continuous",
        '"continuous"',
        "rate",
        np.expm1(0.02),
    ),
    ("base-table", table("age;qx", AGES[:50], 100 * Q[:50]) + "Rates are per 100", "100", "100", "q", Q[49]),
    (
        "base-table",
        table("Force of mortality\nage;A1", AGES, Q),
        "Force",
        '"m"',
        "q",
        Q[-1] / (1 + Q[-1] / 2),
    ),
    ("scale", table("age;improvement;unit", AGES, 0.1, "percent"), "100", "100", "improvement", 0.001),
    (
        "mortality",
        table("year;age;deaths;population", "2017-2019", AGES, 3 * DEATHS, PEOPLE),
        "for 3 years",
        '{ role = "exposure", scale = 3 }',
        "exposure",
        30_000,
    ),
]


@pytest.mark.parametrize(("kind", "text", "words", "answer", "column", "right"), ANSWERED)
def test_one_line_of_the_offered_recipe_settles_a_doubt(write, kind, text, words, answer, column, right):
    path = write(text)
    refused = examine(path, kind)
    assert words in str(refused.error)
    recipe = write(str(refused.recipe).replace('= "?"', f"= {answer}"), "recipe.toml")
    assert rows_of(examine(path, recipe=recipe))[column].iloc[-1] == pytest.approx(right)


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("members", members("Pension (spouse);Own", PENSIONS, PENSIONS), "'spouse' in"),
        ("members", members("pension", ["£1200", "€800"]), "another currency"),
        ("members", members("pension;currency", PENSIONS, ["GBP", "JPY"]), "'currency'"),
        ("members", members("pension;status", PENSIONS, ["Alive", "Deceased"]), "have died"),
        ("members", "sex;issue age;pension\nM;60;100\n", "age at the valuation"),
        ("members", members("amount;Type", PENSIONS, "Transfer value"), "Transfer value"),
        ("members", members("pension;As at", PENSIONS, ["2018-12-31", "2019-12-31"]), "several dates"),
        ("mortality", table("year;Age (months);deaths;exposure", 2019, AGES, DEATHS, PEOPLE), "unit of age"),
        ("mortality", table("year;Age at diagnosis;deaths;exposure", 2019, AGES, DEATHS, PEOPLE), "at death"),
        ("mortality", table("Year published;age;deaths;exposure", 2021, AGES, DEATHS, PEOPLE), "of death"),
        ("base-table", table("age;Monthly qx", AGES[:70], Q[:70] / 12), "part of one"),
        ("base-table", table("age;ix male", AGES[:65], Q[:65]), "other than dying"),
        ("mortality", table("Hospital admission rates\nyear;age;rate", 2019, AGES, Q), "other than dying"),
        ("mortality", table("year;age;measure;rate", 2019, AGES, "Incidence", Q), "other than dying"),
        ("mortality", table("year;age;type;mx", 2019, AGES, "Lower 95% limit", Q), "uncertainty"),
        ("base-table", table("Joint life rates\nage;male", AGES, Q), "one life's"),
        ("base-table", table("age;Male Ax", AGES, Q), "one life's"),
        ("base-table", table("Age (male);Age (female);qx", AGES, AGES + 4, Q), "may be for the ages"),
        ("members", members("pension;Instalments", PENSIONS, 4), "Instalments: 4"),
        ("members", members("pension;Record", PENSIONS, ["In force", "Ceased"]), "died or left"),
        ("yield-curve", curve("term;Par yield"), "spot rate"),
        ("yield-curve", curve("term;rate;series", ["1y forward", "2y forward"]), "spot rate"),
        (
            "mortality",
            table("By amounts\nyear;age;deaths;exposure", 2019, AGES, DEATHS, PEOPLE),
            "numbers of",
        ),
        ("mortality", table("year;qtr;age;deaths;exposure", 2019, "Q1", AGES, DEATHS, PEOPLE), "by qtr"),
        ("yield-curve", curve("term;Spot (%);Zero (%)", 0.03), "could be the rate"),
        ("mortality", table("year;age;deaths;exposure", "2009-12", AGES, DEATHS, PEOPLE), "part of a year"),
        (
            "mortality",
            table("A 10% sample\nyear;age;deaths;exposure", 2019, AGES, DEATHS, PEOPLE),
            "a sample",
        ),
        ("yield-curve", "term;price\n20;61\n30;48\n", "no discount factor"),
        ("base-table", table("Critical illness incidence\nage;male", AGES, Q), "other than dying"),
        ("base-table", table("age;5qx", AGES[:80], 5 * Q[:80]), "several years"),
        ("base-table", table("age;M;NS", AGES, Q, FEMALE_Q), "several tables"),
        ("base-table", table("age;Basis M;Basis F;qx;qy", AGES, Q, FEMALE_Q, Q, FEMALE_Q), "several tables"),
        (
            "mortality",
            table("Cumulative deaths\nyear;age;deaths;exposure", 2019, AGES, DEATHS, PEOPLE),
            "running",
        ),
    ],
)
def test_numbers_that_are_something_else_are_refused(write, kind, text, words):
    assert words in str(examine(write(text), kind).error)


def test_ages_next_birthday_are_asked_about_and_can_be_shifted(write):
    path = write(table("Age next birthday;qx", AGES + 1, Q))
    assert "end of each age group" in str(examine(path, "base-table").error)
    columns = {"Age next birthday": "age", "qx": {"role": "q", "shift": -1}}
    assert read_table(path, "base-table", recipe={"columns": columns}).rows.set_index("age").q[65] == Q[65]


def test_labels_of_a_base_table_may_end_at_exact_ages(write):
    rows = rows_of(examine(write(table("age;qx", [f"{age}-{age + 1}" for age in AGES], Q)), "base-table"))
    assert_allclose(rows[["age", "age_width", "q"]], np.column_stack([AGES, np.ones(101), Q]))


def test_fractions_under_a_heading_in_percent_are_not_divided_again(write):
    path = write(table("age;Improvement %", AGES, 0.015))
    assert "scale = 1" in str(examine(path, "scale").error)
    recipe = {"columns": {"Improvement %": {"role": "improvement", "scale": 1}}}
    assert_allclose(rows_of(examine(path, "scale", recipe=recipe))["improvement"], 0.015)


def test_one_year_of_selection_is_left_out(write):
    text = table("x;q[x];qx+1;x+1", AGES[:-1], Q[:-1] / 2, Q[1:], AGES[1:])
    assert rows_of(examine(write(text), "base-table")).set_index("age")["q"][65] == Q[65]


def test_the_parts_of_a_pension_are_added_up(write):
    path = write(members("Pre 97;Post 97;Spouse %", [800, ""], [700, 900], [50, 0]))
    rows = rows_of(examine(path, "members", recipe={"columns": {"columns 3-4": "pension"}}))
    assert_allclose(rows[["pension", "spouse_share"]], [[1500, 0.5], [900, 0]])


def test_a_filter_keeps_the_living(write):
    path = write(members("pension;date of death", PENSIONS, ["2020-01-03", ""]))
    assert rows_of(examine(path, "members", where={"date of death": ""}))["pension"].tolist() == [800]


def test_a_yearly_pension_may_be_paid_monthly(write):
    path = write(members("Annual pension (GBP);Paid", PENSIONS, "monthly"))
    assert rows_of(examine(path, "members"))["pension"].tolist() == PENSIONS


@pytest.mark.parametrize("header", ["qx_h;qx_m", "qx m;qx w", "M;V", "M;K", "Basis (M);Basis (F)"])
def test_a_pair_of_letters_names_the_sexes(write, header):
    rows = rows_of(examine(write(table(f"age;{header}", AGES, Q, FEMALE_Q)), "base-table"))
    assert rows[rows["age"] == 65].set_index("sex")["q"].to_dict() == {"male": Q[65], "female": FEMALE_Q[65]}


@pytest.mark.parametrize("layout", ["{legend}\n{table}", "{table}\n{legend}"])
def test_a_title_or_a_note_may_explain_the_codes_of_the_sexes(write, layout):
    body = table("sex;age;qx", np.repeat([1, 2], 101), np.tile(AGES, 2), np.append(FEMALE_Q, Q))
    rows = rows_of(examine(write(layout.format(legend="Sex: 1 = women, 2 = men", table=body)), "base-table"))
    assert_allclose(rows.loc[rows["sex"] == "male", "q"], Q)


def test_a_note_may_give_the_day_of_a_count(write):
    years, people = np.repeat([2019, 2020], 101), np.append(PEOPLE, 2 * PEOPLE)
    text = table("year;age;deaths;population", years, np.tile(AGES, 2), np.tile(DEATHS, 2), people)
    assert rows_of(examine(write(text + "Note: population on 1 January")))["exposure"].iloc[0] == 15_000


def test_two_columns_may_give_a_periods_first_and_last_year(write):
    text = table("year from;year to;age;deaths;exposure", 2015, 2019, AGES, DEATHS, PEOPLE)
    time = examine(write(text)).data.time
    assert (time.first, time.step) == (2015, 5)


def test_a_bad_first_row_is_not_taken_for_the_header(write):
    assert "row 2: it lacks the size" in str(examine(write("age,ESP\n0,n/a\n5,9\n65,2\n"), "standard").error)


def test_a_recipe_chooses_among_standards(write):
    path = write("age,Segi,WHO\n0-64,93,91.8\n65+,7,8.2\nTotal,100,100\n")
    assert "could be the size" in str(examine(path, "standard").error)
    standard = standard_from(path, recipe={"columns": {"WHO": "size"}})
    assert (standard.ages, standard.sizes) == ((0, 65), (91.8, 8.2))


def pair(write, *title, unit=1):
    deaths = write(table("Deaths\nage;2019", AGES[:80], DEATHS[:80]), "a.csv")
    return [deaths, write(table("\n".join([*title, "age;2019"]), AGES[:80], PEOPLE[:80] / unit), "b.csv")]


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Population (in tens)", 10),
        ("Population moyenne (en centaines)", 100),
        ("Population (tens of thousands)", 10_000),
        ("Population in lakhs", 100_000),
        ("Population, rounded to hundreds", 1),
        ("Population (in England)\nUnit: persons", 1),
    ],
)
def test_a_title_may_give_the_unit_of_counts(write, title, unit):
    assert_allclose(rows_of(examine(pair(write, title, unit=unit)))["exposure"], 10_000)


@pytest.mark.parametrize(
    "title", ["(in scores)", "\nUnit: score", "in units of 20", "x 1 000", "(10 000 persons)"]
)
def test_a_unit_that_is_not_known_is_asked_about(write, title):
    files = pair(write, f"Population {title}", unit=20)
    refused = examine(files)
    assert "may give a unit" in str(refused.error)
    recipe = write(str(refused.recipe).replace('= "?"', "= 20"), "recipe.toml")
    assert_allclose(rows_of(examine(files, recipe=recipe))["exposure"], 10_000)


def test_each_row_may_have_its_unit(write):
    measures = np.repeat(["Deaths;Number", "Population;Tens"], 101)
    path = write(
        table("year;age;measure;unit;value", 2019, np.tile(AGES, 2), measures, np.append(DEATHS, PEOPLE / 10))
    )
    refused = examine(path)
    recipe = write(str(refused.recipe).replace('unit = "?"', 'unit = "measure"'), "recipe.toml")
    assert "unit of some rows" in str(refused.error)
    assert_allclose(rows_of(examine(path, recipe=recipe))["exposure"], 10_000)


@pytest.mark.parametrize(
    ("title", "year", "note", "name"),
    [
        ("", "2019-03-31", "", "a.csv"),
        ("", "2019-06-30", "", "a.csv"),
        ("Period;2019-03-31\n", 2019, "", "a.csv"),
        ("Deaths YTD", 2019, "", "a.csv"),
        ("Deaths, January to June", 2019, "", "a.csv"),
        ("Deaths registered in March 2019", 2019, "", "a.csv"),
        ("", 2019, "Note: the first quarter only", "a.csv"),
        ("", 2019, "", "deaths_2019Q2.csv"),
    ],
)
def test_part_of_a_year_does_not_pass_for_a_year(write, title, year, note, name):
    path = write(table(f"{title}\nyear;age;deaths;population", year, AGES, DEATHS, PEOPLE) + note, name)
    assert "part of a year" in str(examine(path).error)
    assert examine(path, columns={"year": "year", "deaths": "deaths"}).data.years.tolist() == [2019]


@pytest.mark.parametrize("kind", ["mortality", "base-table"])
def test_5qx_is_for_groups_of_five_ages(write, kind):
    q = np.round(1 - (1 - Q[2:90:5]) ** 5, 6)
    rows = rows_of(examine(write(table("year;age;5qx", 2019, AGES[:90:5], q)), kind))
    assert_allclose(rows["q"], q)
    assert "several years" in str(examine(write(table("year;age;5qx", 2019, AGES, Q)), kind).error)


def test_a_whole_life_tables_deaths_give_its_q(write):
    deaths = -np.diff(1e5 * np.cumprod([1, *(1 - Q[:-1]), 0]))
    path = write(table("year;age;dx", 2019, AGES, deaths))
    assert "life table's, give `columns={'dx'" in str(examine(path).error)
    assert_allclose(rows_of(examine(path, columns={"dx": "dx"}, ages=(60, 69)))["q"], Q[60:70])
    assert_allclose(rows_of(examine(path, "base-table"))["q"], [*Q[:-1], 1])
    cut_short = write(table("age;dx", AGES[:90], deaths[:90]))
    assert "add up to its radix" in str(examine(cut_short, "base-table").error)


@pytest.mark.parametrize("name", ["DENMARK", "Denmark.", "\uff24enmark"])
def test_another_spelling_makes_no_other_region(write, name):
    reading = examine(
        write(f"region,year,e0\nDenmark,2030,84\n{name},2040,85\nHåbo,2030,84\nHabo,2030,83\n"), "scenario"
    )
    assert rows_of(reading)["region"].tolist() == ["Denmark", "Denmark", "Habo", "Håbo"]
    assert f"{name} and Denmark were taken to be one region" in reading.notices[0]


def test_a_covariate_may_have_a_column_for_each_year_or_sex(write):
    recipe = {"columns": {"columns 2-": {"role": "covariate", "name": "gdp", "year": "header"}}}
    reading = examine(write("region;2030;2031\nDNK;5;6\n"), "scenario", covariates="gdp", recipe=recipe)
    assert rows_of(reading).to_numpy().tolist() == [["DNK", 2030, 5], ["DNK", 2031, 6]]
    columns = {sex[0]: {"role": "covariate", "name": "e65", "sex": sex} for sex in ("female", "male")}
    reading = examine(write("year;m;f\n2030;20;22\n"), "scenario", recipe={"columns": columns})
    assert rows_of(reading).to_numpy().tolist() == [[2030, "female", 22], [2030, "male", 20]]


@pytest.mark.parametrize(("word", "roles"), [("Year", {}), ("Residents", {"columns 2-": "exposure"})])
def test_years_across_the_top_may_follow_a_word(write, word, roles):
    years = (2017, 2018, 2019)
    deaths = write(table("Deaths\nage;2017;2018;2019", AGES, DEATHS, DEATHS, DEATHS), "a.csv")
    header = ";".join(f"{word} {year}" for year in years)
    people = write(table(f"Exposure\nage;{header}", AGES, *(PEOPLE + year for year in years)), "b.csv")
    reading = examine([deaths, people], recipe={"table": [{"file": "b.csv", "columns": roles}]})
    assert rows_of(reading).query("age == 65")["exposure"].tolist() == [12_017, 12_018, 12_019]


def test_e_stat_needs_no_recipe(write):
    lines = ["tab_code,表章項目,cat01_code,性別,cat02_code,年齢,time_code,時間軸(年次),unit,value"]
    for code, (measure, counts) in enumerate({"死亡数": DEATHS, "人口": PEOPLE}.items()):
        lines += [f"{code},{measure},110,男,{age},{age}歳,2019000000,2019年,人,{counts[age]}" for age in AGES]
    rows = rows_of(examine(write("\n".join(lines))))
    assert rows.query("age == 65")[["sex", "deaths", "exposure"]].to_numpy().tolist() == [
        ["male", DEATHS[65], 10_000]
    ]


def test_another_spelling_makes_no_other_group(write):
    reading = examine(write("region,group\nA,North\nB,north.\nC,South\n"), "groups")
    assert rows_of(reading)["group"].tolist() == ["North", "North", "South"]


def test_a_scenarios_row_without_a_value_is_named(write):
    assert "no value of e65 in rows 3" in examine(write("year,e65\n2030,19\n2040,\n"), "scenario").notices[0]


def test_a_rate_at_the_maturity_0_is_named_and_can_be_the_first_years(write):
    file = write(table("maturity;rate", [0, 1], [0.03, 0.02]))
    reading = examine(file, "yield-curve")
    assert rows_of(reading).to_numpy().tolist() == [[1, 0.02]]
    assert "left out the value 0.03 at the maturity 0" in " ".join(reading.notices)
    shifted = examine(file, "yield-curve", recipe={"columns": {"maturity": {"role": "maturity", "shift": 1}}})
    assert rows_of(shifted).to_numpy().tolist() == [[1, 0.03], [2, 0.02]]
    assert not shifted.notices


@pytest.mark.parametrize(("cause", "is_named"), [("Neoplasms", True), ("All causes", False)])
def test_one_cause_throughout_gets_a_notice(write, cause, is_named):
    reading = examine(write(table("year;age;cause;deaths;exposure", 2019, AGES, cause, DEATHS, PEOPLE)))
    assert any("may not hold all deaths" in notice for notice in reading.notices) == is_named


@pytest.mark.parametrize("column", [0, 1])
def test_a_code_for_missing_among_the_counts_is_named_and_can_be_marked(write, column):
    counts = [DEATHS.astype(int), PEOPLE.copy()]
    counts[column][65] = (9999, 999_999)[column]
    path = write(table("year;age;deaths;exposure", 2019, AGES, *counts))
    assert any("age 65, 2019" in notice and "code for missing" in notice for notice in examine(path).notices)
    marked = examine(path, recipe={"marks": {"9999": "", "999999": ""}})
    assert not any("code for missing" in notice for notice in marked.notices)
    assert not marked.data.observed.sel(age=65).any()


def test_a_title_may_say_that_exposures_are_initial(write):
    path = write(table("Initial exposed to risk\nyear;age;deaths;exposure", 2019, AGES, DEATHS, PEOPLE))
    assert_allclose(examine(path).data.central_exposure[0, :, 0], PEOPLE - DEATHS / 2)
    assert_allclose(examine(path, exposure_type="central").data.central_exposure[0, :, 0], PEOPLE)
