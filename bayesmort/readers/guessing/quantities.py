"""Guess what a keyed table's numbers are, and at which scale, from its title and from the numbers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from bayesmort.data.grid import Floats, Integers
from bayesmort.data.words import plain
from bayesmort.readers.checks import levels
from bayesmort.readers.guessing import rows
from bayesmort.readers.guessing.context import Context
from bayesmort.readers.kinds.mortality.parts import total_label
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.blocks import names_its_quantities
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.recipes.recipe import IGNORE, ROLE_NAMES, TableRecipe
from bayesmort.readers.spelling.headings import parse_heading
from bayesmort.readers.spelling.vocabulary import COUNTS, DESCRIPTIONS, RATES


def with_quantities(
    table: KeyedRows,
    context: Context,
    kind: str,
    told: Iterator[str],
    questions: list[Question],
    remarks: list[str],
) -> TableRecipe:
    """The table's recipe with its quantity, the day of its population, its scales and its classes."""
    recipe, given = table.recipe, None
    measures = table.keys["measure"].meanings if "measure" in table.keys else []
    held = {heading.quantity for heading in (*table.values.values(), *measures)} - {
        None,
        "value",
        "covariate",
    }
    if names_its_quantities(table):
        # A publisher's word for the whole table may still say which population its column holds.
        is_january = recipe.quantity == ROLE_NAMES["january"]
        recipe = replace(recipe, quantity=None, counted_in="january" if is_january else recipe.counted_in)
    else:
        given = None if "quantity" in table.grid.facts else next(told, None)
        found = (
            given
            or recipe.quantity
            or (_titled if kind == "mortality" else _actuarial)(table, context, kind, remarks)
        )
        recipe, held = (
            replace(recipe, quantity=ROLE_NAMES.get(found or "", found)),
            {parse_heading(found or "").quantity},
        )
    if "population" in held and not given and not recipe.counted_in:
        # Beside deaths, a date only stands for its year.
        days = {period.day for period in table.periods if "deaths" not in held}
        heading = " ".join(table.sheet.header[at] for at in table.having("age"))
        recipe = replace(recipe, counted_in=(len(days) == 1 and days.pop()) or context.day(heading))  # type: ignore[arg-type]
    if held & set(COUNTS) and not recipe.count_scale and (scale := context.scale(of_rates=False)):
        recipe = replace(recipe, count_scale=scale)
        if len(held & set(COUNTS)) > 1:
            cause = f"{table.grid.place}: its title gives a scale of {scale:,.0f}, but not for which columns."
            advice = "Give --count-scale for all counts, or move it to a heading: 'population (thousands)'."
            questions.append(Question(cause, advice, [("count_scale",)]))
    if held & set(RATES):
        recipe = _with_rate_scales(table, recipe, context, remarks)
    for at in table.having("sum"):
        if total := total_label(table, at):
            remarks.append(
                f"{table.grid.file}: {total!r} is already the sum over {table.sheet.heading(at)}, "
                "and was used."
            )
            recipe = recipe.updated(TableRecipe(where={table.sheet.name(at): (total,)}))
    return (
        recipe.updated(rows.classes(table, remarks))
        if kind == "mortality" and not held & set(COUNTS)
        else recipe
    )


def _sample(table: KeyedRows, columns: list[int], count: int | None = None) -> tuple[Floats, Integers]:
    """The first numbers of some of these columns, with their ages."""
    columns = columns[:: len(columns) // 10 + 1]
    ages = [table.values[at].age for at in columns]
    lowers = [np.full(len(table.body), age.lower) if age else table.ages[0] for age in ages]
    return table.parse(table.body[columns].iloc[:count])[0], np.concatenate([own[:count] for own in lowers])


def _titled(table: KeyedRows, context: Context, _: str, remarks: list[str]) -> str | None:
    """What the title or the file's name calls the numbers, unless they cannot be that."""
    said, is_titled = context.quantity()
    if said in COUNTS and not (table.recipe.count_scale or context.scale(of_rates=False)):
        values, ages = _sample(table, list(table.values), 1000)
        if levels.look_like_rates(values, ages):
            quantity = "m" if (values > 1).any() else "q"
            remarks.append(
                f"{table.grid.place} is called {DESCRIPTIONS[said]}, but holds rates. They were read as "
                f"{DESCRIPTIONS[quantity]} {quantity}"
                + ("; if they are central rates, give --quantity m." if quantity == "q" else ".")
            )
            return quantity
    if said and not is_titled:
        remarks.append(f"{table.grid.file}: read as {DESCRIPTIONS[said]}, from its name (see --quantity).")
    return said


def _actuarial(table: KeyedRows, context: Context, kind: str, remarks: list[str]) -> str:
    """Survivors are known by their numbers. Any other unnamed rates are what was asked for, or are named."""
    said = context.quantity()[0]
    values, ages = _sample(table, list(table.values)[-1:])
    if "year" in table.keys:  # follow one year
        own = table.keys["year"].codes == np.bincount(table.keys["year"].codes, np.isfinite(values)).argmax()
        values, ages = values[own], ages[own]
    # Life expectancies and annuities fall with age too, from more than 1 and less than 100.
    if levels.look_like_survivors(values, ages) and (said == "lx" or not 1 < np.nanmax(values) < 100):
        remarks.append(f"{table.grid.place} holds survivors, which were turned into probabilities.")
        return "lx"
    if kind == "scale":
        return "improvement" if said == "improvement" or not levels.rises(values, ages) else "q"
    is_central = said == "m" and re.search(
        r"central (death|mortality|rate)|\bn?mx\b", plain(f"{context.title} {table.grid.file}")
    )
    if said == "p":  # some such titles stand above q
        return "p" if (values > 0.5).mean() > 0.5 else "q"
    is_large = said not in RATES and (values > 1000).any()
    return said if said and (said in ("improvement", "ex") or is_central or is_large) else "q"


def _with_rate_scales(
    table: KeyedRows, recipe: TableRecipe, context: Context, remarks: list[str]
) -> TableRecipe:
    """A scale in the title goes to the columns that need it, and a second column of m shows the first's."""
    rates = [at for at, own in table.values.items() if own.quantity in (*RATES, "value") and not own.scale]
    scale = None if recipe.rate_scale else context.scale(of_rates=True)
    if scale and "measure" in table.keys:
        is_stated = any(measure.scale for measure in table.keys["measure"].meanings)
        return recipe if is_stated else replace(recipe, rate_scale=scale)
    columns = dict(recipe.columns)
    for name, column in recipe.columns.items() if scale else ():
        if own := [at for at in table.sheet.find(name) if at in rates]:
            values, ages = _sample(table, own)
            # A title's "per 100,000" may be the life table's radix, which leaves the rates as they are.
            scaled = levels.judge(values / (scale or 1), None, ages)
            if scaled and scaled[0] == "low" and levels.judge(values, None, ages) is None:
                remarks.append(
                    f"{table.grid.place}: its title mentions a scale of {scale:,.0f}, but its rates are "
                    "plain fractions and were left so (see --rate-scale)."
                )
            else:
                columns[name] = replace(column, scale=scale)
    twins = [at for at in rates if table.values[at].quantity == "m"]
    for one, other in combinations(twins if len(twins) <= 6 else [], 2):
        factors = pd.Series(_sample(table, [one])[0]) / _sample(table, [other])[0]
        power = np.round(np.log10(factors[factors > 0].median()))
        is_twin = table.values[one] == table.values[other] and np.allclose(
            factors.dropna(), 10**power, rtol=0.01
        )
        if is_twin and power and not recipe.rate_scale:
            name = table.sheet.name(one if power > 0 else other)
            columns[name] = replace(
                columns[name], role=f"{IGNORE}: the same rates per {10 ** abs(power):,.0f}"
            )
            recipe = replace(recipe, prefer=recipe.prefer or ("m",))
    return replace(recipe, columns=columns)
