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
from bayesmort.readers.guessing.context import TableContext
from bayesmort.readers.kinds.mortality.parts import total_label
from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.blocks import named_quantities
from bayesmort.readers.recipes.keyed import KeyedRows
from bayesmort.readers.recipes.recipe import IGNORE, ROLE_NAMES, Column, TableRecipe
from bayesmort.readers.spelling.labels import OTHER_DAY
from bayesmort.readers.spelling.vocabulary import (
    COUNTS,
    DESCRIPTIONS,
    RATES,
    has_unknown_unit,
    is_rate_scale,
    scale_in,
)

_CENTRAL = re.compile(r"central (death|mortality|rate)|\bn?mx\b")
_MOST_TWINS = 6


def with_quantities(
    table: KeyedRows, context: TableContext, kind: str, told: Iterator[str], questions: list[Question]
) -> TableRecipe:
    """The table's recipe with its quantity, the day of its population, its scales and its classes."""
    recipe, given, remarks = table.recipe, None, context.remarks
    held = named_quantities(table)
    if held:
        # A publisher's word for the whole table may still say which population its column holds.
        if recipe.quantity == ROLE_NAMES["january"]:
            recipe = replace(recipe, counted_in="january")
        recipe = replace(recipe, quantity=None)
    else:
        given = None if "quantity" in table.grid.facts else next(told, None)
        quantity = given or recipe.quantity
        if not quantity:
            quantity = _titled(table, context) if kind == "mortality" else _actuarial(table, context, kind)
        recipe = replace(recipe, quantity=ROLE_NAMES.get(quantity or "", quantity))
        held = {recipe.known_quantity or "value"}
    if "population" in held and not given and not recipe.counted_in:
        recipe = replace(recipe, counted_in=_day_of_count(table, context, held))  # type: ignore[arg-type]
    counts = held & set(COUNTS)
    count_scale = context.scale(of_rates=False) if counts and not recipe.count_scale else None
    if count_scale:
        recipe = replace(recipe, count_scale=count_scale)
        if len(counts) > 1:
            cause = f"{table.grid.place}: its title gives a scale of {count_scale:,.0f}, "
            cause += "but not for which columns."
            advice = "Give --count-scale for all counts, or move it to a heading: 'population (thousands)'."
            questions.append(Question(cause, advice, [("count_scale",)]))
    questions += _doubted_scales(table, recipe, context, held)
    if held & set(RATES) and not recipe.rate_scale:
        recipe = _with_title_scale(table, recipe, context.scale(of_rates=True), remarks)
        recipe = _without_rescaled_twins(table, recipe)
    recipe = _with_totals_for_sums(table, recipe, remarks)
    if kind == "mortality" and not counts and held != {"value"}:
        recipe = recipe.updated(rows.classes(table, remarks))
    return recipe


def _doubted_scales(
    table: KeyedRows, recipe: TableRecipe, context: TableContext, held: set[str]
) -> Iterator[Question]:
    """Ask about a unit that is not known, and about a scale in a note, which may be that of other figures."""
    of_rates = not held & set(COUNTS)
    setting = "rate_scale" if of_rates else "count_scale"
    measures = table.keys["measure"].meanings if "measure" in table.keys else []
    scaled = {own.quantity for own in (*table.values.values(), *measures) if own.scale}
    is_settled = setting in recipe.stated() or "power" in table.labels or context.scale(of_rates)
    if is_settled or (scaled if of_rates else scaled - set(RATES)) or not held & {*COUNTS, *RATES}:
        return
    place, flag = table.grid.place, f"--{setting.replace('_', '-')}"
    unscaled = [at for at, own in table.values.items() if not own.scale]
    notes = [*context.notes, *sorted({tier[at] for tier in table.sheet.tiers for at in unscaled})]
    unknown = [line for line in (*context.lines, *notes) if has_unknown_unit(line)]
    if len(held) == 1 and not of_rates:  # "Deaths per 1,000" may be rates, and "x 1,000" thousands
        unknown += [line for line in context.lines if is_rate_scale(plain(line))]
    if unknown:
        cause = f"{place}: {unknown[0][:80]!r} may give a unit, which is not understood."
        yield Question(cause, f"Give {flag} for all values, or a column its scale in a recipe.", [(setting,)])
    scale = scale_in([*notes, *context.names], of_rates)
    if scale and of_rates and "improvement" not in held:
        rates = [at for at, own in table.values.items() if own.quantity in (*RATES, "value")]
        values, ages = _sample(table, rates or list(table.values))
        scale = None if levels.judge(values / scale, None, ages) else scale
    if scale:
        cause = f"{place}: a note, a name or a column of units gives a scale of {scale:,.0f}."
        yield Question(
            cause, f"Give {flag} {scale:.0f}, or 1; or one column its scale in a recipe.", [(setting,)]
        )


def _day_of_count(table: KeyedRows, context: TableContext, held: set[str]) -> str | None:
    """When a population was counted, by its dates or its title. Beside deaths, a date is only its year."""
    days = {period.day for period in table.periods}
    if len(days) == 1 and not days & {"", OTHER_DAY} and "deaths" not in held:
        return days.pop()
    return context.day(" ".join(table.sheet.header[at] for at in table.having("age")))


def _with_totals_for_sums(table: KeyedRows, recipe: TableRecipe, remarks: list[str]) -> TableRecipe:
    for at in table.having("sum"):
        total = total_label(table, at)
        if total:
            heading = table.sheet.heading(at)
            remarks.append(f"{table.grid.file}: {total!r} is already the sum over {heading}, and was used.")
            recipe = recipe.updated(TableRecipe(where={table.sheet.name(at): (total,)}))
    return recipe


def _sample(table: KeyedRows, columns: list[int], count: int | None = None) -> tuple[Floats, Integers]:
    """The first numbers of some of these columns, with their ages."""
    columns = columns[:: len(columns) // 10 + 1]
    ages = [table.values[at].age for at in columns]
    lowers = [np.full(len(table.body), age.lower) if age else table.ages[0] for age in ages]
    return table.parse(table.body[columns].iloc[:count])[0], np.concatenate([own[:count] for own in lowers])


def _titled(table: KeyedRows, context: TableContext) -> str | None:
    """What the title or the file's name calls the numbers, unless they cannot be that."""
    (said, is_titled), remarks = context.quantity(), context.remarks
    if said in COUNTS and not (table.recipe.count_scale or context.scale(of_rates=False)):
        values, ages = _sample(table, list(table.values), 1000)
        if levels.look_like_rates(values, ages):
            quantity = "m" if (values > 1).any() else "q"
            ending = "; if they are central rates, give --quantity m." if quantity == "q" else "."
            found = f"{table.grid.place} is called {DESCRIPTIONS[said]}, but holds rates."
            remarks.append(f"{found} They were read as {DESCRIPTIONS[quantity]} {quantity}{ending}")
            return quantity
    if said and not is_titled:
        remarks.append(f"{table.grid.file}: read as {DESCRIPTIONS[said]}, from its name (see --quantity).")
    return said


def _actuarial(table: KeyedRows, context: TableContext, kind: str) -> str:
    """Survivors are known by their numbers. Any other unnamed rates are what was asked for, or are named."""
    said = context.quantity()[0]
    values, ages = _sample(table, list(table.values)[-1:])
    if "year" in table.keys:  # follow the year with the most values
        years = table.keys["year"].codes
        fullest = years == np.bincount(years, np.isfinite(values)).argmax()
        values, ages = values[fullest], ages[fullest]
    # Life expectancies and annuities fall with age too, from more than 1 and less than 100.
    if levels.look_like_survivors(values, ages) and (said == "lx" or not 1 < np.nanmax(values) < 100):
        context.remarks.append(f"{table.grid.place} holds survivors, which were turned into probabilities.")
        return "lx"
    if kind == "scale":
        return "improvement" if said == "improvement" or not levels.rises(values, ages) else "q"
    if said == "m":  # an actuary's "rates" are q, unless they are called central
        return "m" if _CENTRAL.search(plain(f"{context.title} {table.grid.file}")) else "q"
    if said == "p":  # some such titles stand above q
        return "p" if (values > 0.5).mean() > 0.5 else "q"
    if said and (said in ("improvement", "ex") or (values > 1000).any()):
        return said
    return "q"


def _with_title_scale(
    table: KeyedRows, recipe: TableRecipe, scale: float | None, remarks: list[str]
) -> TableRecipe:
    """A scale in the title goes to the columns of rates that have none and need one."""
    if not scale:
        return recipe
    if "measure" in table.keys:
        is_stated = any(measure.scale for measure in table.keys["measure"].meanings)
        return recipe if is_stated else replace(recipe, rate_scale=scale)
    unscaled = [at for at, own in table.values.items() if own.quantity in (*RATES, "value") and not own.scale]
    columns = dict(recipe.columns)
    for name, column in recipe.columns.items():
        positions = [at for at in table.sheet.find(name) if at in unscaled]
        if not positions:
            continue
        # A title's "per 100,000" may be the life table's radix, which leaves the rates as they are.
        values, ages = _sample(table, positions)
        verdict = levels.judge(values / scale, None, ages)
        if verdict and verdict.level == "low" and levels.judge(values, None, ages) is None:
            found = f"{table.grid.place}: its title mentions a scale of {scale:,.0f}"
            remarks.append(f"{found}, but its rates are plain fractions and were left so (see --rate-scale).")
        else:
            columns[name] = replace(column, scale=scale)
    return replace(recipe, columns=columns)


def _without_rescaled_twins(table: KeyedRows, recipe: TableRecipe) -> TableRecipe:
    """Of two columns of m that differ by a power of ten, the smaller holds the plain rates."""
    rates = [at for at, heading in table.values.items() if heading.quantity == "m" and not heading.scale]
    if len(rates) > _MOST_TWINS:
        return recipe
    for one, other in combinations(rates, 2):
        factors = pd.Series(_sample(table, [one])[0]) / _sample(table, [other])[0]
        power = np.round(np.log10(factors[factors > 0].median()))
        is_same_heading = table.values[one] == table.values[other]
        if is_same_heading and power and np.allclose(factors.dropna(), 10**power, rtol=0.01):
            name = table.sheet.name(one if power > 0 else other)
            twin = Column(f"{IGNORE}: the same rates per {10 ** abs(power):,.0f}")
            recipe = replace(recipe, columns={**recipe.columns, name: twin}, prefer=recipe.prefer or ("m",))
    return recipe
