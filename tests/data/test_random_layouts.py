"""One table, written in random layouts, gives the same cells or a refusal, and never other cells."""

import csv
import gzip
import io
import itertools
import random

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm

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


def read_or_refused(seed, write):
    chance = random.Random(seed)
    try:
        data = bm.read(write(saved(random_rows(chance), chance), "table"))
    except bm.DataError:
        return False
    assert data.populations == ["North female", "North male", "South female", "South male"], seed
    assert (list(data.ages), list(data.years), data.open_age) == (AGES, YEARS, True), seed
    assert_allclose([data.deaths, data.exposure], CELLS.reshape(2, *data.shape), err_msg=f"seed {seed}")
    return True


@pytest.mark.parametrize("first", [0, 60])
def test_the_same_cells_or_a_refusal(first, write):
    outcomes = [read_or_refused(seed, write) for seed in range(first, first + 60)]
    assert np.mean(outcomes) > 0.75  # refusing everything would be no feat
