"""A table of any kind, in random layouts, gives the same rows or a refusal, and never other rows."""

import csv
import gzip
import io
import itertools
import random
from datetime import date
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesmort.readers import examine, read_table

AGES, YEARS = [0, 1, 5, 25, 45, 65, 85], [2017, 2018, 2019]
LEVELS = {"quantity": 2, "region": 2, "sex": 2, "age": len(AGES), "year": len(YEARS)}
_noise = np.random.default_rng(0).uniform(0.8, 1.2, (2, *list(LEVELS.values())[1:]))
EXPOSURE = (40_000 * _noise[0]).round(1)
DEATHS = (EXPOSURE * _noise[1] * np.array([4, 0.3, 0.3, 1, 4, 25, 170])[:, None] / 1000).round()
CELLS = np.stack([DEATHS, EXPOSURE])

SPANS = [(age, end - 1) for age, end in itertools.pairwise(AGES)][1:]
LABELS = {
    "quantity": [["deaths", "exposure"], ["Décès", "Exposition"], ["Gestorbene", "Mittlere Bevölkerung"]],
    "region": [["North", "South"]],
    "sex": [["female", "male"], ["Frauen", "Männer"], ["F", "M"], ["Sexe féminin", "Sexe masculin"]],
    "age": [
        ["0", *(f"{a}-{b}" for a, b in SPANS), "85+"],
        ["unter 1 Jahr", *(f"{a} bis unter {b + 1} Jahre" for a, b in SPANS), "85 Jahre und mehr"],
        ["Moins d'un an", *(f"{a} à {b} ans" for a, b in SPANS), "85 ans et +"],
        ["Y_LT1", *(f"Y{a}-{b}" for a, b in SPANS), "Y_GE85"],
    ],
    "year": [YEARS, [f"01.07.{year}" for year in YEARS]],
}
HEADINGS = {
    "quantity": ["measure", "variable"],
    "region": ["region", "Country"],
    "sex": ["sex", "Geschlecht"],
    "age": ["age", "Âge en années révolues"],
    "year": ["year", "Jahr"],
}


def random_rows(chance):
    """The table with some keys down the side and the others across the top, dressed as people dress it."""
    labels = {key: chance.choice(options) for key, options in LABELS.items()}
    keys = chance.sample(list(LEVELS), len(LEVELS))
    split = chance.choice([1, 2, 3, 3, 4, 4, 5])
    down, across = keys[:split], keys[split:]
    sides, tops = (list(itertools.product(*(range(LEVELS[key]) for key in own))) for own in (down, across))
    unrepeated = chance.random() < 0.4
    if not unrepeated and chance.random() < 0.5:
        chance.shuffle(sides)

    def label_lines(own, places, style):
        """Each key's labels along the places: all written, or once a run at its start or its middle."""
        for level, key in enumerate(own):
            run = int(np.prod([LEVELS[inner] for inner in own[level + 1 :]]))
            spot = {"start": 0, "middle": (run - 1) // 2}.get(style)
            yield [
                labels[key][place[level]] if spot in (None, n % run) else "" for n, place in enumerate(places)
            ]

    top = list(label_lines(across, tops, chance.choice(["all", "start", "start", "middle"]))) or [["value"]]
    if across and chance.random() < 0.15:
        top = [[" ".join(map(str, column)) for column in zip(*label_lines(across, tops, "all"), strict=True)]]
    names = [chance.choice(HEADINGS[key]) if chance.random() < 0.75 else "" for key in down]
    named_row = chance.choice([0, len(top) - 1])
    header = [(names if n == named_row else [""] * split) + line for n, line in enumerate(top)]
    side = zip(*label_lines(down, sides, "start" if unrepeated else "all"), strict=True)
    body = []
    for texts, place in zip(side, sides, strict=True):
        at = [dict(zip(keys, place + other, strict=True)) for other in tops]
        body.append([*texts, *(float(CELLS[tuple(own[key] for key in LEVELS)]) for own in at)])
    if chance.random() < 0.3 and down != ["region"]:  # there, a total is a region like any other
        body.append(["Total", *[""] * (split - 1), *np.sum([row[split:] for row in body], axis=0).tolist()])
    title = chance.choice(
        [[], [["Table 7: Mortality, 2017-2019"], []], [["Statistics"], ["Extracted", "2020"]]]
    )
    footer = chance.choice(
        [[], [[], ["Source: the registers"]], [["Note: figures for 2019 are provisional"]]]
    )
    return title + header + [[]] * chance.randint(0, 1) + body + footer


def saved(rows, chance):
    if chance.random() < 0.25:
        book, buffer = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(buffer)
        return buffer.getvalue()
    delimiter, decimal = chance.choice([",.", ";,", ";.", "\t.", "\t,"])
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [f"{cell:.10g}".replace(".", decimal) if isinstance(cell, float) else cell for cell in row]
        for row in rows
    )
    content = text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))
    return gzip.compress(content) if chance.random() < 0.1 else content


def read_back(kind, seed, write):
    """The reading, if it is not refused. Its written recipe must give the same, and a refusal offers one."""
    chance = random.Random(seed)
    path = write(saved(LAYOUTS[kind][0](chance), chance), "table")
    reading = examine(path, kind)
    if reading.error:
        assert "version = 1" in reading.error.recipe, seed
        return None
    again = read_table(path, None, recipe=write(str(reading.recipe), "recipe.toml"))
    assert str(again.recipe) == str(reading.recipe), seed
    rows, same = (own.data.to_frame() if own.data else own.rows for own in (reading, again))
    assert rows.equals(same), seed
    return reading.data or rows


def dressed(header, body, chance):
    """Columns in any order, perhaps beside one that is of no use, between a title and a footer."""
    order = chance.sample(range(len(header)), len(header))
    extra = chance.choice([[], [], ["ok"]])
    body = [[row[at] for at in order] + extra for row in chance.sample(body, len(body))]
    title = chance.choice([[], [["Scheme A"], []], [["# Exported: 2023-10-15"]]])
    footer = chance.choice([[], [[], ["Source: the records of the scheme"]]])
    return [*title, [header[at] for at in order] + ["remark"] * len(extra), *body, *footer]


OLD = list(range(50, 91))
Q = {
    sex: [round(level * 1.1 ** (age - 50), 6) for age in OLD]
    for sex, level in (("female", 0.002), ("male", 0.004))
}
IMPROVEMENT = {
    sex: [round(level - (age - 50) / 4000, 6) for age in OLD]
    for sex, level in (("female", 0.015), ("male", 0.02))
}


def by_sex(values, headings, chance):
    """Long, a column for each sex, or one table below the other."""
    sexes, age = chance.choice(LABELS["sex"]), chance.choice(["age", "x", "Alter", "Age (years)"])
    heading, scale = chance.choice(headings)
    female, male = ([round(value * scale, 8) for value in values[sex]] for sex in ("female", "male"))
    shape = chance.choice(["long", "wide", "tiers", "stacked"])
    if shape == "long":
        body = [
            [sex, *row]
            for sex, own in zip(sexes, (female, male), strict=True)
            for row in zip(OLD, own, strict=True)
        ]
        return dressed(["sex", age, heading], body, chance)
    rows = [list(row) for row in zip(OLD, female, male, strict=True)]
    if shape == "wide":
        return dressed([age, f"{heading} females", f"{heading} males"], rows, chance)
    if shape == "tiers":
        return [["", *sexes], [age, heading, heading], *rows]
    return [
        ["Women"],
        [age, heading],
        *(row[:2] for row in rows),
        [],
        ["Men"],
        [age, heading],
        *(row[::2] for row in rows),
    ]


BORN = [date(1950, 3, 25), date(1948, 2, 29), date(1961, 12, 1)]


def dates_as(chance):
    form = chance.choice(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d", "serial", "%d/%m/%y"]
    )
    return lambda day: str((day - date(1899, 12, 30)).days) if form == "serial" else day.strftime(form)


def sexes_as(chance):
    female, male = chance.choice([("female", "male"), ("F", "M"), ("M", "H"), ("2", "1"), ("w", "m")])
    return [male, female, male]


def members(chance):
    names = [
        ["id", "Member no"],
        ["sex", "Gender"],
        ["date_of_birth", "DOB"],
        ["pension", "Annual pension (GBP)"],
    ]
    columns = (["a", "b", "c"], sexes_as(chance), map(dates_as(chance), BORN), [12000.5, 900.0, 1234.25])
    return dressed([chance.choice(own) for own in names], list(zip(*columns, strict=True)), chance)


def records(chance):
    names = [
        ["id"],
        ["sex"],
        ["date_of_birth", "Born"],
        ["entry_date", "DateIn"],
        ["exit_date", "Date out"],
        ["status"],
    ]
    write, statuses = (
        dates_as(chance),
        chance.choice([["dead", "alive", "lapsed"], ["Deceased", "other", "other"]]),
    )
    days = ([write(day.replace(year=day.year + later)) for day in BORN] for later in (0, 56, 60))
    body = list(zip("abc", sexes_as(chance), *days, statuses, strict=True))
    return dressed([chance.choice(own) for own in names], body, chance)


def groups(chance):
    header = chance.choice([["region", "group"], ["Country", "Cluster"], ["county", "zone"]])
    return dressed(header, [["Åland", "north"], ["Lapland", "north"], ["Crete", "south"]], chance)


def scenario(chance):
    body = [[2020, "female", 1259.19], [2021, "female", 1300.5], [2020, "male", ""], [2021, "male", 1530.25]]
    return dressed([chance.choice(HEADINGS["year"]), "sex", "gdp"], body, chance)


def curve(chance):
    unit, (heading, scale) = (
        chance.choice(["", "Y", " years"]),
        chance.choice([("rate", 1), ("Spot (%)", 100)]),
    )
    body = [[f"{term}{unit}", rate * scale] for term, rate in ((1, 0.0025), (2, 0.0125), (10, 0.03))]
    return dressed([chance.choice(["maturity", "Term"]), heading], body, chance)


SIZES = [1200.5, 4800.0, 25500.25, 27000.0, 24500.0, 14999.25, 2000.0]


def standard(chance):
    ages = chance.choice([*LABELS["age"], AGES])
    header = [chance.choice(HEADINGS["age"]), chance.choice(["weight", "Standard population", "ESP"])]
    total = chance.choice([[], [["Total", sum(SIZES)]], [["All ages", sum(SIZES)]]])
    return dressed(header, [*zip(ages, SIZES, strict=True), *total], chance)


def years_of(later):
    """The birthdays, as years with their fractions."""
    days = pd.DatetimeIndex([day.replace(year=day.year + later) for day in BORN])
    return days.year + (days.day_of_year - 1) / (365 + days.is_leap_year)


def tidy(name, values):
    return {
        "sex": np.repeat(["female", "male"], len(OLD)),
        "age": OLD * 2,
        name: values["female"] + values["male"],
    }


LIVES = {"id": list("abc"), "sex": ["male", "female", "male"], "date_of_birth": years_of(0)}
LAYOUTS = {
    "mortality": (random_rows, None),
    "base-table": (
        partial(by_sex, Q, [("q", 1), ("qx", 1), ("qx per 1000", 1000), ("Mortality rate", 1)]),
        tidy("q", Q),
    ),
    "scale": (
        partial(by_sex, IMPROVEMENT, [("improvement", 1), ("Improvement %", 100)]),
        tidy("improvement", IMPROVEMENT),
    ),
    "members": (members, LIVES | {"pension": [12000.5, 900, 1234.25]}),
    "records": (
        records,
        LIVES | {"entry_date": years_of(56), "exit_date": years_of(60), "status": ["dead", "alive", "alive"]},
    ),
    "groups": (groups, {"region": ["Crete", "Lapland", "Åland"], "group": ["south", "north", "north"]}),
    "scenario": (
        scenario,
        {"sex": ["female", "female", "male"], "year": [2020, 2021, 2021], "gdp": [1259.19, 1300.5, 1530.25]},
    ),
    "yield-curve": (curve, {"maturity": [1, 2, 10], "rate": [0.0025, 0.0125, 0.03]}),
    "standard": (standard, {"age": AGES, "size": SIZES}),
}


@pytest.mark.parametrize("first", [0, 60])
def test_the_same_cells_or_a_refusal(first, write):
    found = {seed: read_back("mortality", seed, write) for seed in range(first, first + 60)}
    for seed, data in ((seed, data) for seed, data in found.items() if data):
        assert data.populations == ["North female", "North male", "South female", "South male"], seed
        assert (list(data.ages), list(data.years), data.open_age) == (AGES, YEARS, True), seed
        assert_allclose([data.deaths, data.exposure], CELLS.reshape(2, *data.shape), err_msg=f"seed {seed}")
    assert (
        np.mean([data is not None for data in found.values()]) > 0.75
    )  # refusing everything would be no feat


@pytest.mark.parametrize("kind", list(LAYOUTS)[1:])
def test_the_same_rows_or_a_refusal(kind, write):
    right = pd.DataFrame(LAYOUTS[kind][1])
    found = {seed: read_back(kind, seed, write) for seed in range(60)}
    for seed, rows in ((seed, rows) for seed, rows in found.items() if rows is not None):
        rows = rows[list(right)].sort_values(list(right), ignore_index=True)
        pd.testing.assert_frame_equal(rows, right, check_dtype=False, rtol=1e-9, obj=f"seed {seed}")
    assert np.mean([rows is not None for rows in found.values()]) > 0.75
