"""A recipe can say whatever a person could, a refusal offers one, and no recipe passes by the checks."""

import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.data import limits
from bayesmort.readers import Recipe, examine, read_table
from bayesmort.readers.recipes.publishers import publishers

AGES = np.arange(40, 100)
Q = np.round(0.002 * np.exp(0.085 * (AGES - 40)), 6)
ODD = """Bilan
Tranche,Exercice,Claims,Lives,Qual.
G1,19,3,1000,a
G2,19,<5,900,b
G1,20,4,1100,a
G2,20,7,950,b
"""


def answered(recipe, **answers):
    """An offered recipe with its open lines filled in."""
    for key, value in answers.items():
        recipe, count = re.subn(rf'(?m)^("?{re.escape(key)}"?) = "\?"$', rf"\1 = {json.dumps(value)}", recipe)
        assert count == 1, recipe
    return recipe


def by_age(values, heading="q"):
    return f"age,{heading}\n" + "".join(f"{age},{value}\n" for age, value in zip(AGES, values, strict=True))


def test_a_file_that_nothing_is_known_of_is_read_by_filling_in_the_offered_recipe(write, tmp_path, refusal):
    path, recipe = write(ODD), tmp_path / "r.toml"
    assert "--write-recipe" in refusal("data", path)
    refusal("data", path, "--write-recipe", recipe)
    assert 'still has "?"' in refusal("data", path, "--recipe", recipe)
    roles = {"Tranche": "age", "Exercice": "year", "Claims": "deaths", "Lives": "exposure", "Qual.": "ignore"}
    recipe.write_text(answered(recipe.read_text(), **roles))
    message = refusal("data", path, "--recipe", recipe, "--write-recipe", recipe)
    assert all(
        words in message for words in ("'G1' is not an age", "'G2' is not an age", "'19' is not a year")
    )
    recipe.write_text(answered(recipe.read_text(), G1="60-64", G2="65-69", century_from=1950))
    assert "'<5' is not a number" in refusal("data", path, "--recipe", recipe, "--write-recipe", recipe)
    recipe.write_text(answered(recipe.read_text(), **{"<5": ""}))
    data = bm.read(path, recipe=recipe)
    assert (list(data.ages), list(data.years)) == ([60, 65], [2019, 2020])
    assert_allclose(data.deaths[0], [[3, 4], [np.nan, 7]])


def test_one_refusal_lists_labels_and_numbers_together(write):
    text = "sex,age,year,deaths,exposure\nX,60,2000,5,900\nmale,old,2000,5,900\nmale,61,2000,few,900\n"
    error = examine(write(text)).error
    assert all(
        words in str(error) for words in ("'X' is not a sex", "'old' is not an age", "'few' is not a number")
    )
    assert error.recipe.count('= "?"') == 3


@pytest.mark.parametrize(
    ("text", "recipe"),
    [
        (
            "60;2000;5;1\n61;2000;12;2\n",
            {
                "header": [],
                "rows": "1-",
                "year": 2000,
                "columns": {
                    "column 1": "age",
                    "column 3": "deaths",
                    "column 4": {"role": "exposure", "scale": 1000},
                },
            },
        ),
        (
            "age,60,61\ndeaths,5,12\nexposure,1000,2000\nyear,2000,2000\n",
            {"transpose": True},
        ),
        (
            "a,t,d,e\nA60 (x),36526,5,1000\nA61 (y),36526,12,2000\n",
            {"dates": "excel", "columns": {"a": {"role": "age", "pattern": "A{label} ({note})"}}},
        ),
        (
            "age,born,deaths,exposure\n60,1940,5,1000\n61,1939,12,2000\n",
            {"year_of_birth": True, "columns": {"born": "year"}},
        ),
        (
            "age,year,deaths,exposure\n60.5,2000,5,1000\n61.5,2000,12,2000\n",
            {"columns": {"age": {"role": "age", "pattern": "mid-points"}}},
        ),
        (
            "age,deaths,exposure\n60,1,1\n61,1,1\nage,deaths,exposure\n60,5,1000\n61,12,2000\n",
            {
                "header": 4,
                "rows": "5-6",
                "year": 2000,
                "columns": {"age": "age", "deaths": "deaths", "exposure": "exposure"},
            },
        ),
    ],
    ids=[
        "positions",
        "transposed",
        "a pattern and serial dates",
        "years of birth",
        "mid-points",
        "one of two",
    ],
)
def test_what_a_recipe_can_say(text, recipe, write):
    data = bm.read(write(text), recipe=recipe)
    assert data.to_frame()[["age", "year", "deaths", "exposure"]].values.tolist() == [
        [60, 2000, 5, 1000],
        [61, 2000, 12, 2000],
    ]


def test_numbers_that_a_recipe_does_not_speak_of_are_named(write):
    text = "age,year,deaths,exposure,more\n60,2000,5,1000,1\n61,2000,6,1000,1\n62,2000,7,1000,1\n"
    columns = {name: name for name in ("age", "year", "deaths", "exposure")}
    notices = " ".join(bm.read(write(text), recipe={"header": 1, "rows": "3", "columns": columns}).notices)
    assert "left out rows 2, 4" in notices and "left out the columns more" in notices


def test_flags_edit_a_recipe_and_the_edited_recipe_says_all(write):
    path = write("age,year,deaths,late,exposure\n60,2000,5,6,100\n")
    first = Recipe.load(
        {"header": 1, "rows": "2-", "columns": {name: name for name in ("age", "year", "deaths", "exposure")}}
    )
    data = bm.read(
        path,
        recipe=first,
        columns={"deaths": "late"},
        count_scale=1000,
        exposure_type="initial",
        where={"year": 2000},
        labels={"60": "100+"},
    )
    assert (data.deaths.item(), data.exposure_type, data.open_age) == (6000, "initial", True)
    assert bm.read(path, recipe=write(data.recipe, "r.toml")).to_frame().equals(data.to_frame())


def test_a_recipe_serves_a_later_file_of_the_same_layout(write):
    text = "Deaths,2000,2001\n60,0.01,0.02\n61,0.02,0.03\n"
    recipe = write(bm.read(write(text), quantity="m").recipe, "r.toml")
    later = bm.read(write(text.replace("200", "201") + "62,0.04,0.05\n", "later.csv"), recipe=recipe)
    assert (later.shape, list(later.years)) == ((1, 3, 2), [2010, 2011])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "upgrade bayesmort"),
        ('kind = "members"', "not the recipe's"),
        ("row = 3", "row: there is no such setting"),
        ('rows = "3 to 9"', "no list of rows"),
        ("header = 99", "no row 99"),
        ("rate_scale = 0", "positive"),
        ('decimal = ";"', "decimal"),
        ('remove = "("', "no regular expression"),
        ('sheet = "x"', "no sheet x"),
        ('[columns]\nage = "colour"', "unknown role"),
        ('[columns]\nage = { role = "age", pattern = "x" }', "must hold {label} once"),
        ('rows = "2-"\nheader = 1\n[columns]\nx = "age"', "no column 'x'"),
        ('[columns]\nx = "age"', "no column 'x'"),
        ("[[table]]\nfile = 'a'\n[[table]]\nfile = 'b'", "is for a, b"),
        ("rows = ", "not valid TOML"),
    ],
)
def test_bad_recipes(text, message, write):
    with pytest.raises(bm.DataError, match=re.escape(message)):
        bm.read(write("age,year,m\n60,2000,0.01\n"), recipe=write(text, "r.toml"))


def test_the_shipped_recipes_are_valid_recipes():
    for publisher in publishers():
        tables = [
            {key: own for key, own in table.items() if key != "signature"} for table in publisher["table"]
        ]
        assert len(Recipe.load({"table": tables}).tables) == len(tables), publisher["name"]


SURVIVORS = np.round(np.cumprod(1 - Q), 6)
TOTAL_AS_AGE = pd.DataFrame(
    {"age": [*range(60, 66), 99], "year": 2000, "deaths": [10] * 6 + [60], "exposure": [900] * 6 + [5400]}
)
PENSIONS = "".join(f"{n},male,70,{amount}\n" for n, amount in enumerate([100, 230, 310, 420, 1060]))


@pytest.mark.parametrize(
    ("kind", "text", "options", "message"),
    [
        ("base-table", by_age(SURVIVORS), {}, "as survivors do"),
        ("base-table", by_age([0.87] * 60), {"rate_scale": 1}, "like survivors, factors"),
        ("base-table", by_age([0.015] * 60), {}, "like improvements"),
        ("base-table", by_age(Q), {"rate_scale": 1000}, "cannot be probabilities"),
        ("scale", by_age(Q / 5, "improvement"), {}, "rise with age as mortality does"),
        ("scale", by_age([1.5] * 60, "improvement"), {}, "beyond 15% a year"),
        (
            "mortality",
            by_age(SURVIVORS, "m"),
            {"rate_scale": 1, "years": (2000, 2000)},
            "fall at every adult age",
        ),
        ("mortality", TOTAL_AS_AGE.to_csv(index=False), {}, "sum of all the other ages"),
        ("members", "id,sex,age,pension\n" + PENSIONS, {}, "row 6 .*sum of all the others"),
        ("members", "sex,age,pension\nH,70,1\nM,70,1\n", {"labels": {"M": "male"}}, "would both be male"),
        ("records", "sex,entry_age,exit_age,died\nm,70,69,0\n", {}, "exit is before its entry"),
        ("yield-curve", "term,rate\n1,0.25\n2,0.4\n", {}, "not percent"),
        ("standard", "age,n\n0-4,5\n10-14,5\n", {}, "a gap.* before age 10"),
        ("standard", "age,n\n0-64,8\n65+,2\n85+,1\n", {}, "overlap, before age 85"),
        ("standard", "name,age,n\na,0,8\na,65,2\nb,0,7\nb,65,3\n", {}, "age 0 twice"),
        ("standard", "age,n\n1,8\n2,7\n3,2\n", {}, "numbers or the ends of age groups"),
        ("standard", "age,n\n4,8\n9,7\n14,2\n", {}, "numbers or the ends of age groups"),
        ("standard", by_age(Q, "size"), {}, "as rates and running totals do"),
    ],
)
def test_what_is_not_humanly_possible_is_refused_whatever_is_said(kind, text, options, message, write):
    with pytest.raises(bm.DataError, match=f"(?s){message}"):
        read_table(write(text), kind, **options)


def test_a_region_that_is_the_sum_of_the_others_gets_a_notice():
    cells = TOTAL_AS_AGE[:6]
    regions = [
        cells.assign(region=name, deaths=10 * k, exposure=900 * k)
        for name, k in (("A", 1), ("B", 2), ("C", 3))
    ]
    assert any(
        "C is the sum of the other regions" in notice for notice in bm.read(pd.concat(regions)).notices
    )


def test_q_at_every_fifth_age_is_asked_about(write):
    path = write("age,q\n60,0.01\n65,0.017\n70,0.028\n")
    recipe = examine(path, "base-table").error.recipe
    for per, right in (("year", [61, 1, 0.01 * 1.7**0.2]), ("group", [65, 5, 0.017])):
        assert_allclose(
            read_table(path, None, recipe=write(answered(recipe, q_per=per), "r.toml")).rows.iloc[1], right
        )


@pytest.mark.parametrize(
    "text",
    [
        "Term,Spot rate (%)\n1Y,1\n2Y,2\n",
        "maturity;discount factor\n12M;0,990099009901\n24M;0,961168781238\n",
        "year,forward\n2,3.00990099%\n1,1%\n",
    ],
)
def test_yield_curves(text, write):
    assert_allclose(read_table(write(text), "yield-curve").rows, [[1, 0.01], [2, 0.02]])


@pytest.mark.parametrize(
    ("cell", "recipe"), [("22099", {}), ("02/07/60", {"dates": "dmy", "century_from": 1920}), ("1960.5", {})]
)
def test_serial_dates_two_digit_years_and_decimal_years(cell, recipe, write):
    members = bm.actuarial.read_members(write(f"sex,dob,pension\n1,{cell},10\n"), 2025, recipe=recipe)
    assert members.table[["sex", "age"]].values.tolist() == [["male", 64.5]]


def test_monthly_pensions_are_refused_until_the_recipe_scales_them(write):
    path = write("Monthly pensions in payment\nid,sex,age,pension\n1,male,70,1000\n")
    error = examine(path, "members").error
    assert "Monthly" in str(error)
    assert (
        read_table(path, None, recipe=write(answered(error.recipe, scale=12), "r.toml")).rows.pension.item()
        == 12000
    )


@pytest.mark.parametrize("version", [1, 2])
def test_json_stat(version, write):
    axes = {
        "Tid": {"2000": "2000"},
        "Alder": {"060": "60 years", "061": "61 years"},
        "C": {"d": "Deaths", "p": "Mean population"},
    }
    dimension = {
        name: {
            "label": name,
            "category": {"index": {code: n for n, code in reversed(list(enumerate(own)))}, "label": own},
        }
        for name, own in axes.items()
    }
    about = {"id": list(axes), "size": [1, 2, 2], "role": {"time": ["Tid"], "metric": ["C"]}}
    cube = {"dimension": dimension, "value": {"0": 5, "1": 1000, "3": 2000}, **about}
    cube = (
        cube
        if version == 2
        else {"dataset": {"dimension": dimension | about, "value": [5, 1000, None, 2000]}}
    )
    assert_allclose(bm.read(write(json.dumps(cube))).central_rates()[0, :, 0], [0.005, np.nan])


XTBML = (
    "<XTbML><Table><MetaData><AxisDef><AxisName>Age</AxisName></AxisDef></MetaData><Values><Axis>"
    + "".join(f'<Y t="{age}">{q}</Y>' for age, q in zip(AGES, Q, strict=True))
    + "</Axis></Values></Table></XTbML>"
)
SAMPLES = {
    "base-table": XTBML,
    "scale": by_age([0.01] * 60, "improvement"),
    "members": "id,sex,age,pension\n1,male,70,1000\n",
    "records": "sex,entry_age,exit_age,died\nm,70,71,0\n",
    "groups": "region,group\nA,north\n",
    "scenario": "year,gdp\n2020,1\n",
    "yield-curve": "term,rate\n1,0.02\n",
    "standard": "age,weight\n0-64,0.8\n65+,0.2\n",
}


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_UNPACKED_BYTES", "MAX_TABLE_CELLS", "MAX_COLUMNS"])
@pytest.mark.parametrize("kind", SAMPLES)
def test_the_limits_hold_for_every_kind(kind, limit, write, monkeypatch):
    path = write(gzip.compress(SAMPLES[kind].encode()))
    assert len(read_table(path, kind).rows)
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(bm.DataError, match="limit of"):
        read_table(path, kind)


def test_xml_cannot_grow_without_bound(write, monkeypatch):
    with pytest.raises(bm.DataError, match="declares entities"):
        read_table(write('<!DOCTYPE XTbML [<!ENTITY a "aaaa">]>' + XTBML), "base-table")
    monkeypatch.setattr(limits, "MAX_XML_TAGS", 100)
    with pytest.raises(bm.DataError, match="limit of 100 tags"):
        read_table(write(XTBML), "base-table")


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_kind_is_shown_and_written_and_reads_back(kind, write, tmp_path):
    path, page, recipe, out = (
        write(SAMPLES[kind]),
        *(tmp_path / name for name in ("p.html", "r.toml", "o.csv")),
    )
    flags = f"--kind {kind} --show {page} --write-recipe {recipe} --out {out}"
    assert main(["data", str(path), *flags.split()]) == 0
    assert 'class="value"' in page.read_text(encoding="utf-8")
    rows = read_table(path, None, recipe=recipe).rows
    pd.testing.assert_frame_equal(
        read_table(out, kind).rows.reset_index(drop=True), rows.reset_index(drop=True)
    )


def test_the_page_marks_what_is_not_understood_and_keeps_text_as_text(write, tmp_path, refusal):
    path = write("age,year,m,<b>note</b>\n60,2000,0.01,a\n<script>,2000,0.02,b\n")
    refusal("data", path, "--show", tmp_path / "p.html")
    page = (tmp_path / "p.html").read_text(encoding="utf-8")
    assert '<td class="asked">&lt;script&gt;</td>' in page and "<script>" not in page and "<b>" not in page


def test_recipes_in_a_job_file_are_found_beside_it(write, tmp_path):
    write("x;a;b\n" + "".join(f"{age};{q};{q / 2}\n" for age, q in zip(AGES, Q, strict=True)), "job/base.csv")
    write('sex = "male"\nuse = "b"', "job/base.toml")
    write("who,old,paid\nm,70,1\n", "job/members.csv")
    write('[columns]\nwho = "sex"\nold = "age"\npaid = "pension"', "job/members.toml")
    options = (
        'year = 2013\ninterest = 0\npaths = 20\nbase-table = "base.csv"\nbase-year = 2012\n'
        'base-recipe = "base.toml"\nrecipe = "members.toml"'
    )
    job = write(f'command = "value"\ndata = ["sample", "members.csv"]\n[options]\n{options}', "job/job.toml")
    assert main(["run", str(job), "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "paid = &#34;pension&#34;" in page and "use = &#34;b&#34;" in page
