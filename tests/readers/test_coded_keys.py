"""Ages and years that a table gives only indirectly, and records from a web service."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesmort.readers import examine

GROUPS = {"50-59": 4, "60-69": 10, "70-79": 30, "80-89": 100}  # deaths per 1,000


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def deaths_by_age(reading):
    assert reading.error is None, reading.error
    return reading.data.deaths[0, :, -1].to_series().to_dict()


def policies(first_duration):
    """Issue ages 60 and 61, each in its first two years."""
    durations = np.tile([0, 1], 2) + first_duration
    columns = {"Issue age": [60, 60, 61, 61], "Duration": durations}
    return csv(year=2019, **columns, deaths=[8, 9, 10, 12], exposure=[1000, 900, 1100, 1050])


@pytest.mark.parametrize(("first", "shift"), [(0, None), (1, -1)])
def test_a_duration_is_added_to_an_age_at_issue(write, first, shift):
    path = write(policies(first))
    assert "may not be the age at death" in str(examine(path).error)
    columns = {"Issue age": "age", "Duration": {"role": "elapsed", "shift": shift}}
    reading = examine(path, recipe={"columns": columns})
    assert deaths_by_age(reading) == {60: 8, 61: 19, 62: 12}
    assert_allclose(reading.data.exposure[0, :, 0], [1000, 2000, 1050])
    assert deaths_by_age(examine(path, recipe=reading.recipe)) == deaths_by_age(reading)


def test_durations_without_a_zero_are_asked_about(write):
    path = write(policies(1))
    refused = examine(path, recipe={"columns": {"Issue age": "age", "Duration": "elapsed"}})
    assert "may count from 1" in str(refused.error)
    recipe = write(str(refused.recipe).replace('= "?"', "= -1"), "recipe.toml")
    assert deaths_by_age(examine(path, recipe=recipe)) == {60: 8, 61: 19, 62: 12}


@pytest.mark.parametrize("duration", ["0.5", "5+", "-1", ""])
def test_a_duration_must_be_whole_years(write, duration):
    path = write(policies(0).replace("61,1,", f"61,{duration},"))
    refused = examine(path, recipe={"columns": {"Issue age": "age", "Duration": "elapsed"}})
    assert "row 5" in str(refused.error) and "no whole years" in str(refused.error)


@pytest.mark.parametrize("deaths", [list(GROUPS.values()), [0.5, 1, 2, 4, 10]])
def test_a_few_numbered_groups_are_not_taken_for_children(write, deaths):
    path = write(csv(year=2019, age=np.arange(len(deaths)) + 1, deaths=deaths, exposure=1000))
    assert "codes" in str(examine(path).error)


def test_the_offered_recipe_has_a_line_for_each_numbered_group(write):
    path = write(csv(year=2019, age=[1, 2, 3, 4], deaths=GROUPS.values(), exposure=1000))
    recipe = str(examine(path).recipe)
    for label in GROUPS:
        recipe = recipe.replace('= "?"', f'= "{label}"', 1)
    assert deaths_by_age(examine(path, recipe=write(recipe, "r.toml"))) == {50: 4, 60: 10, 70: 30, 80: 100}


def test_a_pattern_finds_the_first_age_in_joined_bounds(write):
    deaths = {f"d{label.replace('-', '')}": [count] for label, count in GROUPS.items()}
    people = {name.replace("d", "p"): 1000 for name in deaths}
    columns = {
        "columns 2-5": {"role": "deaths", "age": "header", "pattern": "d{label}??"},
        "columns 6-9": {"role": "exposure", "age": "header", "pattern": "p{label}??"},
    }
    reading = examine(write(csv(year=2019, **deaths, **people)), recipe={"columns": columns})
    assert deaths_by_age(reading) == {50: 4, 60: 10, 70: 30, 80: 100}


def test_a_wordy_heading_does_not_outrank_another_column_of_years(write):
    years = {"Year of registration": np.repeat([2019, 2020], 4), "Occurred": np.repeat([2018, 2019], 4)}
    path = write(csv(**years, age=[*GROUPS] * 2, deaths=[*GROUPS.values()] * 2, exposure=1000))
    assert "could be the year" in str(examine(path).error)
    assert examine(path, columns={"year": "Occurred"}).data.years.tolist() == [2018, 2019]


@pytest.mark.parametrize("wrap", [lambda rows: rows, lambda rows: {"count": 4, "value": rows}])
def test_json_records(write, wrap):
    rows = [{"year": 2019, "age": age, "deaths": count, "exposure": 1e3} for age, count in GROUPS.items()]
    rows[1]["deaths"] = None
    found = deaths_by_age(examine(write(json.dumps(wrap(rows), indent=1), "answer.json")))
    assert_allclose(list(found.values()), [4, np.nan, 30, 100])


@pytest.mark.parametrize("text", ['[{"age": 1}, 5]', '[{"age": 1', '{"a": {"b": [{"age": 1}]}}'])
def test_other_json_is_refused_by_name(write, text):
    assert "JSON" in str(examine(write(text)).error)


@pytest.mark.parametrize(("year", "shift"), [(2562, -543), (108, 1911)])
def test_a_shift_converts_another_calendar(write, year, shift):
    path = write(csv(year=year, age=GROUPS.keys(), deaths=GROUPS.values(), exposure=1000))
    assert "not a year" in str(examine(path).error)
    reading = examine(path, recipe={"columns": {"year": {"role": "year", "shift": shift}}})
    assert reading.data.years.tolist() == [2019]


def test_columns_of_fixed_widths_may_touch_or_be_blank(write):
    lines = [f"2019{age}{'':6}{count:6}{1000:9}" for age, count in GROUPS.items()]
    path = write("\n".join(["year  age  leftdeaths exposure", *lines]))
    reading = examine(path, recipe={"delimiter": "4 5 6 6 9"})
    assert deaths_by_age(reading) == {50: 4, 60: 10, 70: 30, 80: 100}
    assert deaths_by_age(examine(path, recipe=reading.recipe)) == deaths_by_age(reading)


@pytest.mark.parametrize("text", ['{"a": {"b": [{"c": 1}]}}', '{"a": [{"c": 1}]}\n' * 2, '[{"c": "d"}]'])
def test_other_json_in_a_folder_is_passed_over(tmp_path, text):
    table = csv(year=2019, age=GROUPS.keys(), deaths=GROUPS.values(), exposure=1000)
    (tmp_path / "deaths.csv").write_text(table)
    (tmp_path / "about.json").write_text(text)
    assert deaths_by_age(examine(tmp_path)) == {50: 4, 60: 10, 70: 30, 80: 100}
