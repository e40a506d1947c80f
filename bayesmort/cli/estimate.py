"""`bayesmort estimate`."""

import re
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.model_options import ModelName, ModelOptions, SizedSamplerOptions
from bayesmort.cli.options import Figures, Level, OutFolder, RecipeFile, StandardName
from bayesmort.cli.output import command_line, say
from bayesmort.cli.parsing import parse_list
from bayesmort.cli.path_options import ClosureName
from bayesmort.errors import BayesmortError

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.surfaces.decomposition import Point

ORDER_HELP = (
    "The regions in order, such as deprivation deciles, or 'sorted' for that of their names. Adds the slope "
    "index of inequality."
)
SPLIT_HELP = "Split a difference in life expectancy by age: 'A male,B male' or 'A male 2019,A male 2009'."


def _order(text: str | None, data: "MortalityData") -> list[str]:
    if text != "sorted":
        return parse_list(text) or []

    def by_number(name: str) -> list[str]:
        return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

    return sorted(set(data.observed.region.values), key=by_number)


def _split(text: str, data: "MortalityData") -> tuple["Point", "Point"]:
    """A population's name may itself hold a comma, so each comma is tried."""
    from bayesmort.data.selection import listing
    from bayesmort.surfaces.totals import ALL_REGIONS

    totals = [f"{ALL_REGIONS} {sex}" for sex in set(data.observed.sex.values)]
    totals *= len(set(data.observed.region.values)) > 1
    for labels in (data.populations, totals):
        points = {f"{label} {year}": (label, int(year)) for label in labels for year in data.years}
        points |= {label: (label, int(data.years[-1])) for label in labels}
        for comma in re.finditer(",", text):
            first, second = text[: comma.start()].strip(), text[comma.end() :].strip()
            if first in points and second in points:
                return points[first], points[second]
    raise BayesmortError(
        f"--split {text}: give two populations with a comma between them, each perhaps followed by one of "
        f"the data's years. Choose from {listing(data.populations, 6)}."
    )


def command(
    source: DataOptions,
    options: ModelOptions,
    sampler: SizedSamplerOptions,
    out: OutFolder,
    model: ModelName = None,
    standard: StandardName = "european",
    standard_recipe: RecipeFile = None,
    order: Annotated[str | None, Option(metavar="A,B,..", help=ORDER_HELP)] = None,
    split: Annotated[list[str] | None, Option(metavar="A,B", help=SPLIT_HELP)] = None,
    level: Level = 90,
    closure: ClosureName = None,
    figures: Figures = None,
) -> None:
    """Smoothed rates, life expectancy and standardised rates, for the data's own years.

    One year, or one pooled period, is enough. Writes rates.csv, indicators.csv, direct.csv, fit.nc and
    report.html; for several populations, also contrasts.csv, totals.csv and ranks.csv.
    """
    from bayesmort.report import write_estimates
    from bayesmort.report.page import recorded_notices
    from bayesmort.studies.small_areas import estimate, require_order, without_sums
    from bayesmort.surfaces.standardised import standard_from

    population = standard_from(standard, standard_recipe)
    data = source.read(covariates=options.columns(model))
    with recorded_notices() as notices:
        data = without_sums(data)
    if regions := _order(order, data):
        require_order(regions, data)
    splits = [_split(text, data) for text in split or ()]
    chosen = options.for_data(model, data)
    say(f"Fitting {chosen.name} ...")
    found = estimate(
        data, model=chosen, standard=population, level=level, closure=closure, **sampler.settings
    )
    write_estimates(
        found, out, order=regions, splits=splits, figures=figures, notices=notices, command=command_line(),
        progress=True,
    )  # fmt: skip
    say(f"Wrote {out / 'report.html'}, and the tables and the fit beside it")
    print(repr(found.fit))
