"""Tables that look like something that they are not. Each is read rightly, or asked about."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesmort.readers import examine

AGES = np.arange(101)
Q = np.round(3e-4 + 3.5e-5 * np.exp(0.092 * AGES), 6)
FEMALE_Q = np.round(0.6 * Q, 6)
SURVIVORS = 100_000 * np.append(1, np.cumprod(1 - Q[:-1]))
EXPECTANCY = SURVIVORS[::-1].cumsum()[::-1] / SURVIVORS


def table(header, *columns):
    rows = [";".join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([header, *rows]) + "\n"


def at_65(reading, sex=None, name="q"):
    assert reading.error is None, reading.error
    rows = reading.data.to_frame() if reading.data else reading.rows
    rows = rows[rows["sex"] == sex] if sex else rows
    return rows.loc[rows["age"] == 65, name].to_numpy()


@pytest.fixture
def answer(write):
    """Read a file that must be refused, and again with each open line of its recipe filled in, in order."""

    def run(path, kind, *answers):
        recipe = str(examine(path, kind).recipe)
        assert recipe.count('= "?"') == len(answers), recipe
        for text in answers:
            recipe = recipe.replace('= "?"', f"= {json.dumps(text)}", 1)
        return examine(path, recipe=write(recipe, "recipe.toml"))

    return run


@pytest.mark.parametrize("kind", ["base-table", "mortality"])
def test_each_sex_may_have_its_own_column_of_ages(write, kind):
    header = "Life tables 2019\nAge (men);qx men;Age (women);qx women"
    reading = examine(write(table(header, AGES[:90], Q[:90], AGES[5:95], FEMALE_Q[5:95])), kind)
    assert_allclose([at_65(reading, "male"), at_65(reading, "female")], [[Q[65]], [FEMALE_Q[65]]])


def test_the_ultimate_rates_of_a_select_table_are_for_later_ages(write):
    text = table("x;q[x];q[x]+1;q(x+2)", AGES[:90], 0.6 * Q[:90], 0.8 * Q[1:91], Q[2:92])
    reading = examine(write(text), "base-table")
    assert at_65(reading) == Q[65] and "select rates" in reading.notices[0]
    assert at_65(examine(write(text), recipe=reading.recipe)) == Q[65]


def test_of_two_columns_of_ages_it_asks_which_the_rates_are_for(write, answer):
    path = write(table("Iss. Age;Ult.;Att. Age", AGES[:90], Q[5:95], AGES[5:95]))
    assert at_65(answer(path, "base-table", "ignore", "age")) == Q[65]


def test_shifted_columns_can_make_one_table(write):
    path = write(table("age;+0;+1", AGES[:100:2], Q[:100:2], Q[1:100:2]))
    columns = {"+0": {"role": "q", "shift": 0}, "+1": {"role": "q", "shift": 1}}
    assert_allclose(examine(path, "base-table", recipe={"columns": columns}).rows["q"], Q[:100])


def test_a_shift_cannot_give_a_negative_age(write):
    recipe = {"columns": {"q": {"role": "q", "shift": -2}}}
    assert "negative age" in str(examine(write(table("age;q", AGES, Q)), "base-table", recipe=recipe).error)


def test_the_upper_bounds_of_groups_are_not_their_ages(write):
    lower = AGES[:90:5]
    text = table("year;Age to;Age from;mx", [2019] * 18, lower + 4, lower, Q[lower])
    assert at_65(examine(write(text)), name="m") == Q[65]


@pytest.mark.parametrize(
    ("header", "values", "words"),
    [
        ("Age;Male", EXPECTANCY, "are no q"),
        ("Expectation of life\nAge;Male", EXPECTANCY, "life expectancies"),
        ("Age;mu_x", Q, "no column of values"),
    ],
)
def test_other_functions_of_a_life_table_are_no_base_table(write, header, values, words):
    assert words in str(examine(write(table(header, AGES, values)), "base-table").error)


def test_survivors_under_any_name_are_known_by_their_radix(write):
    assert_allclose(at_65(examine(write(table("Age;TH 00-02", AGES, SURVIVORS)), "base-table")), Q[65])


def test_a_column_that_is_named_for_another_quantity_is_left_open(write, answer):
    assert_allclose(at_65(answer(write(table("Age;Lx", AGES, SURVIVORS)), "base-table", "lx")), Q[65])


def test_yearly_rates_by_age_group_are_not_taken_for_those_of_the_whole_group(write, answer):
    lower = [0, 1, *range(5, 90, 5)]
    labels = ["0", "1-4", *(f"{age}-{age + 4}" for age in lower[2:])]
    path = write(table("Age;Mortality rate", labels, Q[lower]))
    assert_allclose(at_65(answer(path, "base-table", "year")), 1 - (1 - Q[65]) ** 5)
    whole = 1 - (1 - Q[lower]) ** 5
    assert_allclose(at_65(examine(write(table("Age;q", labels, whole)), "base-table")), whole[14])


@pytest.mark.parametrize("heading", ["1000qx", "qx in ‰", "qx+t, tabla base (‰)"])
def test_a_heading_may_give_the_scale_of_a_base_table(write, heading):
    text = table(f"Age;{heading}", AGES, np.round(1000 * Q, 3))
    assert_allclose(at_65(examine(write(text), "base-table")), Q[65])


def test_no_sex_is_dropped_for_a_value_that_is_no_probability(write):
    text = table("Age;Female;Male;Total", AGES, np.append(FEMALE_Q[:-1], 1.5), Q, Q)
    assert "1.5" in str(examine(write(text), "base-table").error)


def test_a_sex_without_values_gets_a_notice(write):
    reading = examine(write(table("Age;Female;Male", AGES, [""] * 101, Q)), "base-table")
    assert "no values for female" in reading.notices[0]


def test_a_letter_and_its_accent_are_one_letter_in_every_kind(write):
    rows = examine(write("region,group\nUmea\u030a,north\nLund,south\n"), "groups").rows
    assert rows["region"].tolist() == ["Ume\u00e5", "Lund"]


def test_numbers_above_an_actuarys_columns_are_not_ages(write, answer):
    path = write(table(";1;;2;\n;M;F;M;F", AGES, Q, FEMALE_Q, Q / 2, FEMALE_Q / 2))
    reading = answer(path, "base-table", "columns 2-3")
    assert (at_65(reading, "male"), at_65(reading, "female")) == (Q[65], FEMALE_Q[65])


def test_a_base_table_may_run_across_or_be_folded(write):
    across = "\n".join(";".join(map(str, row)) for row in (["Age", *AGES], ["Male", *Q]))
    folded = table("Age;qx;Age;qx", AGES[:50], Q[:50], AGES[50:100], Q[50:100])
    for text in (across, folded):
        rows = examine(write(text), "base-table").rows
        assert_allclose(rows["q"][:100], Q[:100])


def test_tables_one_below_another_are_chosen_by_the_column_that_tells_them_apart(write, answer):
    path = write(table("smoker;age;q", ["N"] * 101 + ["S"] * 101, [*AGES, *AGES], [*Q, *2 * Q]))
    assert "'smoker' (N, S)" in str(examine(path, "base-table").error)
    assert at_65(answer(path, "base-table", "S")) == 2 * Q[65]


def test_rates_by_year_of_birth_are_not_by_calendar_year(write):
    long = table("birth year;age;q", [1950] * 101 + [1951] * 101, [*AGES, *AGES], [*Q, *Q])
    wide = table("Probability of dying by age and birth cohort\nAge;1950;1951;1952", AGES, Q, Q, Q)
    for text in (long, wide):
        assert at_65(examine(write(text), "base-table"), name="year_of_birth")[0] == 1950
    assert "year of birth" in str(examine(write(wide)).error)


def test_a_projection_may_fall_below_any_known_mortality_but_not_start_there(write):
    text = table("Age;2020;2100;2180", AGES, Q, Q / 5, Q / 50)
    assert_allclose(at_65(examine(write(text), "base-table")), Q[65] / np.array([1, 5, 50]))
    assert examine(write(table("Age;2100;2140;2180", AGES, Q / 50, Q / 50, Q / 50)), "base-table").error


@pytest.mark.parametrize("written_as", ["change", "factor", "cumulative"])
def test_a_scale_that_is_not_written_as_yearly_falls_is_asked_about(write, answer, written_as):
    falls = 0.012 - (AGES - 65) * 1e-4
    text = {
        "change": table("Age;Male", AGES, -falls),
        "factor": table("Age;Male", AGES, 1 - falls),
        "cumulative": table(
            "Cumulative improvement\nAge;2016;2017;2018", AGES, *(1 - (1 - falls) ** n for n in (1, 2, 3))
        ),
    }[written_as]
    found = at_65(answer(write(text), "scale", written_as), name="improvement")
    assert len(found) and np.allclose(found, 0.012)


def test_counted_deaths_are_not_a_life_tables(write):
    for living in ("lx", "Lx"):
        text = table(f"year;age;{living};Deaths", [2019] * 101, AGES, SURVIVORS, 0.3 * Q * SURVIVORS)
        assert "not of one life table" in str(examine(write(text)).error)


def test_words_outrank_a_symbol_that_an_office_uses_in_its_own_way(write):
    text = table("year;age;Population moyenne (px);Décès (dx)", [2019] * 101, AGES, [1e6] * 101, 1e6 * Q)
    assert at_65(examine(write(text)), name="exposure") == 1e6


def test_survival_rates_are_not_death_rates(write):
    path = write(table("Survival rates\nAge;2018;2019", AGES, 1 - Q, 1 - Q))
    assert_allclose(at_65(examine(path, recipe=examine(path).recipe)), Q[65])


def test_shares_of_all_deaths_are_not_rates(write):
    shares = Q * SURVIVORS / 100_000
    assert "only deaths" in str(examine(write(table("Deaths\nAge;2018;2019", AGES, shares, shares))).error)


@pytest.mark.parametrize("heading", ["Sex (1=female, 2=male)", "Sex: women 1, men 2"])
def test_a_heading_may_explain_its_codes_for_the_sexes(write, heading):
    text = table(
        f"year;{heading};age;qx", [2019] * 202, [1] * 101 + [2] * 101, [*AGES, *AGES], [*FEMALE_Q, *Q]
    )
    assert at_65(examine(write(text)), "male") == Q[65]


def test_a_code_that_its_heading_explains_in_unknown_words_is_asked_about(write, answer):
    header = "Tablica 2019\nPłeć 1-mężcz. 2-kobiety;Wiek;Prawdopodobieństwo zgonu\n;x;qx"
    path = write(table(header, [1] * 101 + [2] * 101, [*AGES, *AGES], [*Q, *FEMALE_Q]))
    assert at_65(answer(path, "mortality", "male"), "female") == FEMALE_Q[65]


@pytest.mark.parametrize(("ending", "sex"), [("", "total"), (": part b, women", "female")])
def test_a_title_may_name_both_sexes_and_then_the_tables_own(write, ending, sex):
    reading = examine(write(table(f"Tables for men and women{ending}\nAge;qx", AGES, Q)), "base-table")
    assert at_65(reading, sex) == Q[65] and "both sexes" in reading.notices[0]


def test_a_row_of_units_names_no_quantity_and_no_key(write):
    text = table("Life table 2019\nAge;lx;qx;ex\n;no.;rate;years", AGES, SURVIVORS, Q, EXPECTANCY)
    assert at_65(examine(write(text))) == Q[65]


def test_years_under_an_unknown_heading_are_not_classes_of_people(write, answer):
    path = write(table("Yr1;age;qx", [2018] * 101 + [2019] * 101, [*AGES, *AGES], [*Q, *FEMALE_Q]))
    assert_allclose(at_65(answer(path, "mortality", "year")), [Q[65], FEMALE_Q[65]])


def test_one_flag_that_is_enough_is_advised_alone(write):
    measures = ["Tasa de mortalidad"] * 101 + ["Riesgo de muerte"] * 101
    values = np.round(1000 * np.append(Q / (1 - Q / 2), Q), 4)
    error = examine(
        write(table("year;age;measure;value", [2019] * 202, [*AGES, *AGES], measures, values))
    ).error
    assert re.findall("--[a-z-]+ [^ ,]+", error.with_flags) == ["--rate-scale 1000"]


@pytest.mark.parametrize(("logarithm", "function"), [("natural", np.log), ("decimal", np.log10)])
def test_rates_may_be_logarithms(write, logarithm, function):
    path = write(table("age;2018;2019", AGES, function(Q), function(Q)))
    assert_allclose(at_65(examine(path, recipe={"quantity": "m", "logarithm": logarithm}), name="m"), Q[65])


def test_a_title_with_a_comma_is_not_the_header_of_a_curve(write):
    text = "Spot rates, percent\nMaturity,Dec 2022\n1,1.5\n2,1.75\n3,2.25\n"
    assert_allclose(examine(write(text), "yield-curve").rows["rate"], [0.015, 0.0175, 0.0225])
