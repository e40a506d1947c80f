"""Someone else's projection, such as an official one, read from a file and matched to our populations."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayesmort.data import MortalityData
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, notify, without_notices
from bayesmort.evaluation.observed import observed_life_expectancy
from bayesmort.evaluation.scoring import EXPECTANCY_AGES
from bayesmort.readers import Reading, Recipe, examine
from bayesmort.readers.recipes.recipe_file import RecipeSource
from bayesmort.readers.spelling.labels import region_key

EXPECTANCY = re.compile(r"e\(?(\d{1,3})\)?")
SHORTEST_LIFE, LONGEST_LIFE = 15, 125
# How international tables name the countries that the Human Mortality Database gives as codes.
COUNTRIES = {
    "AUS": "Australia",
    "AUT": "Austria",
    "BEL": "Belgium",
    "BGR": "Bulgaria",
    "BLR": "Belarus",
    "CAN": "Canada",
    "CHE": "Switzerland",
    "CHL": "Chile",
    "CZE": "Czechia",
    "DEUTNP": "Germany",
    "DNK": "Denmark",
    "ESP": "Spain",
    "EST": "Estonia",
    "FIN": "Finland",
    "FRATNP": "France",
    "GRC": "Greece",
    "GBR_NP": "United Kingdom",
    "HRV": "Croatia",
    "HUN": "Hungary",
    "IRL": "Ireland",
    "ISL": "Iceland",
    "ISR": "Israel",
    "ITA": "Italy",
    "JPN": "Japan",
    "KOR": "Republic of Korea",
    "LTU": "Lithuania",
    "LUX": "Luxembourg",
    "LVA": "Latvia",
    "NLD": "Netherlands",
    "NOR": "Norway",
    "POL": "Poland",
    "NZL_NP": "New Zealand",
    "PRT": "Portugal",
    "RUS": "Russian Federation",
    "SVK": "Slovakia",
    "SVN": "Slovenia",
    "SWE": "Sweden",
    "UKR": "Ukraine",
    "USA": "United States of America",
}


@dataclass(frozen=True, eq=False)
class OtherProjection:
    """A projection of one of our populations, made by `read_projections`.

    Attributes
    ----------
    name, population : str
        Its file's name, and our label for the population.
    expectancies : DataFrame
        Period life expectancies by year, in columns such as e0 and e65. A period stands at its middle.
    rates : MortalityData or None
        Its death rates, if it gave them.
    """

    name: str
    population: str
    expectancies: pd.DataFrame
    rates: MortalityData | None = None


def read_projections(
    path: str | os.PathLike[str],
    data: MortalityData,
    *,
    region: str | None = None,
    sex: str | None = None,
    recipe: RecipeSource | None = None,
) -> list[OtherProjection]:
    """Read a projection, for each of the data's populations that it covers.

    Parameters
    ----------
    path : path
        Death rates or probabilities in any layout that `read` knows. Or life expectancies: a column year,
        columns such as e0 and e65, and perhaps region and sex.
    data : MortalityData
        Ours.
    region : str, optional
        The file's name for our one region.
    sex : str, optional
        Of a file that does not say.
    recipe : path, Recipe or mapping, optional
        How to read the file: of the kind mortality for rates, or scenario for life expectancies.
    """
    name, kind = Path(path).name, Recipe.load(recipe).kind if recipe else None
    table = None if kind == "mortality" else examine(path, "scenario", recipe=recipe)
    is_of_lives = table is not None and _names_an_expectancy(table)
    if table and table.error and (kind or is_of_lives):
        raise table.error
    if table and table.rows is not None and is_of_lives:
        for notice in table.notices:
            notify(notice)
        found = _of_expectancies(name, table.rows, data, region, sex)
    else:
        found = _of_rates(name, _rates(path, sex, recipe), data, region)
    found = [one for one in found if (one.expectancies.index > data.time.last_year).any()]
    if not found:
        raise DataError(f"{name} gives no life expectancy after {data.time.last_year}, when the data end.")
    return found


def _names_an_expectancy(table: Reading) -> bool:
    """Whether a column is called e0, e65 or the like, even in a table that was refused."""
    names = [column.name or name for own in table.recipe.tables for name, column in own.columns.items()]
    return any(EXPECTANCY.fullmatch(name.lower()) for name in names)


def _rates(path: str | os.PathLike[str], sex: str | None, recipe: RecipeSource | None) -> MortalityData:
    reading = examine(path, "mortality", sex=sex, recipe=recipe)
    named = re.search(r"(?<![A-Za-z])(qx?|mx)(?![A-Za-z])", Path(path).name)
    if named and any(("quantity",) in own.questions for own in reading.recipe.tables):
        reading = examine(path, "mortality", sex=sex, recipe=recipe, quantity=named[0][0])
        notify(f"{Path(path).name} is taken to hold {named[0][0]}, from its name.")
    if reading.data:
        return reading.data
    raise DataError(
        f"A comparison takes death rates, or a table of year and e0 or e65. As rates: {reading.error} "
        "Its settings go in a recipe, given by --beside-recipe: see `bayesmort data --write-recipe`."
    )


def _of_rates(
    name: str, rates: MortalityData, data: MortalityData, region: str | None
) -> list[OtherProjection]:
    places = list(zip(rates.observed.region.values, rates.observed.sex.values, strict=True))
    found = []
    for label, place in _matches(name, places, data, region).items():
        own = rates.select(population=rates.populations[places.index(place)])
        ages = [age for age in (*EXPECTANCY_AGES, data.ages[0]) if age in own.ages]
        with without_notices():
            lives = {
                f"e{age}": observed_life_expectancy(own, age, "learned-central").values[0] for age in ages
            }
        table = pd.DataFrame(lives, own.years + (own.time.step - 1) // 2).dropna(how="all")
        found.append(OtherProjection(name, label, table, own))
    return found


def _of_expectancies(
    name: str, rows: pd.DataFrame, data: MortalityData, region: str | None, sex: str | None
) -> list[OtherProjection]:
    ages = {column: int(found[1]) for column in rows if (found := EXPECTANCY.fullmatch(str(column).lower()))}
    for column, age in ages.items():
        values = rows[column].dropna()
        if "age" in rows or not (age + values).between(max(SHORTEST_LIFE, age + 1), LONGEST_LIFE).all():
            raise DataError(f"{name}: {column} is no life expectancy at {age} in years, one for each year.")
    ours = set(data.observed.sex.values)
    unsaid = {"region": "all", "sex": sex or (ours.pop() if len(ours) == 1 else "total")}
    rows = rows.assign(**{key: label for key, label in unsaid.items() if key not in rows})
    tables = {
        place: own.set_index("year")[list(ages)].set_axis([f"e{age}" for age in ages.values()], axis=1)
        for place, own in rows.groupby(["region", "sex"])
    }
    matches = _matches(name, list(tables), data, region)
    return [OtherProjection(name, label, tables[place]) for label, place in matches.items()]


def _matches(
    name: str, places: list[tuple[str, str]], data: MortalityData, region: str | None
) -> dict[str, tuple[str, str]]:
    """The file's region and sex for each of our populations that it has."""
    theirs = {region_key(own): own for own, _ in places}
    ours = list(dict.fromkeys(data.observed.region.values))
    if region is not None and (len(ours) > 1 or region_key(region) not in theirs):
        raise DataError(f"{region!r} must be a region of {name}, and the forecast must have only one.")
    found = {}
    for label, own, sex in zip(
        data.populations, data.observed.region.values, data.observed.sex.values, strict=True
    ):
        names = [region] if region else [own, COUNTRIES.get(own, own), *(["all"] if len(ours) == 1 else [])]
        if own == "all" and len(theirs) == 1:
            names = list(theirs)
        known = [theirs[key] for key in map(region_key, names) if key in theirs]
        if known and (known[0], sex) in places:
            found[label] = known[0], sex
    if not found:
        how = (
            "--beside REGION=FILE or --beside male=FILE"
            if DataError.on_command_line
            else "`region=` or `sex=`"
        )
        raise DataError(
            f"{name} has none of {listing(data.populations, 4)}, but "
            f"{listing([' '.join(place) for place in places], 6)}. Say which region or sex it stands for, as "
            f"in {how}."
        )
    if unused := [" ".join(place) for place in places if place not in found.values()]:
        notify(f"{name}: left out the rows of {listing(unused, 6)}, which the forecast does not have.")
    return found
