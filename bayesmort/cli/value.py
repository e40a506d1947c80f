"""`bayesmort value`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesmort.cli.basis_options import FIT_HELP, PATHS, BasisOptions, Paths, Recipes, Sheet
from bayesmort.cli.options import INTEREST_HELP, DateOrder, Figures, Json, Level, OutFolder, RecipeFile, Seed
from bayesmort.cli.output import command_line, print_json, say
from bayesmort.cli.parsing import parse_interest, parse_pairs
from bayesmort.errors import BayesmortError
from bayesmort.progress import stage

MEMBERS_HELP = (
    "A table with id, sex, age or date_of_birth, and the yearly pension; or sample: a made-up scheme."
)
COLUMN_HELP = (
    "The members' column of id, sex, age, date_of_birth, pension, start_age, indexation, spouse_share, "
    "spouse_age, spouse_date_of_birth, spouse_sex, region, status, multiple, age_rating or duration. "
    "Repeat it for more."
)


@dataclass(frozen=True)
class MemberOptions:
    """The flags for a member file."""

    column: Annotated[list[str] | None, Option(metavar="ROLE=HEADING", help=COLUMN_HELP)] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="The members' worksheet.")] = None
    recipe: RecipeFile = None
    date_order: DateOrder = None
    region: Annotated[
        str | None, Option(metavar="NAME", help="The fit's region for all members. [default: each row's]")
    ] = None


@dataclass(frozen=True)
class OtherTables:
    """The flags for lives that have base tables of their own."""

    deferred_table: Annotated[
        list[str] | None,
        Option(metavar="[SEX=]FILE", help="A base table for the years before a pension starts."),
    ] = None
    deferred_sheet: Sheet = None
    deferred_recipe: Recipes = None
    spouse_table: Annotated[
        list[str] | None, Option(metavar="[SEX=]FILE", help="A base table for spouses.")
    ] = None
    spouse_sheet: Sheet = None
    spouse_recipe: Recipes = None


def command(
    file: Annotated[str, Argument(metavar="[FIT.nc]", help=FIT_HELP)],
    year: Annotated[int, Option("--year", metavar="YEAR", help="Value on 1 January of this year.")],
    interest: Annotated[str, Option(metavar="RATE,...", help=INTEREST_HELP)],
    out: OutFolder,
    reading: MemberOptions,
    basis: BasisOptions,
    others: OtherTables,
    members: Annotated[str | None, Argument(metavar="MEMBERS", help=MEMBERS_HELP)] = None,
    interest_recipe: RecipeFile = None,
    frequency: Annotated[int, Option(min=1, metavar="N", help="Instalments a year: 12 is monthly.")] = 1,
    immediate: Annotated[
        bool, Option("--immediate", help="Pay at each period's end, not at its start.")
    ] = False,
    paths: Paths = PATHS,
    level: Level = 90,
    seed: Seed = None,
    figures: Figures = None,
    as_json: Json = False,
) -> None:
    """Value a scheme's pensions, with their longevity capital.

    Writes cash_flows.csv, members.csv and report.html.
    """
    from bayesmort.actuarial import read_members, value
    from bayesmort.actuarial.valuation.rating import factor_columns
    from bayesmort.report import write_valuation
    from bayesmort.report.page import recorded_notices

    fit_file, members = (file, members) if members else (None, file)
    if fit_file is None and not basis.base_table:
        raise BayesmortError("Give a fit and the members, or the members and a --base-table.")
    written = out / "members.csv"
    if written.exists() and Path(members).exists() and written.samefile(members):
        raise BayesmortError(f"{members} would be overwritten by the members' values: choose another --out.")
    with recorded_notices() as notices:
        rates = parse_interest(interest, interest_recipe)
        forecast = basis.forecast(fit_file, year, paths, seed)
        lives = read_members(
            members,
            year,
            columns=parse_pairs(reading.column, "--column", "pension=Amount"),
            sheet=reading.sheet,
            encoding=basis.encoding,
            decimal=basis.decimal,
            date_order=reading.date_order,
            recipe=reading.recipe,
            factors=() if reading.region else factor_columns(forecast),
        )
        published = basis.arguments()
        deferred = basis.read_tables(
            "deferred", others.deferred_table, others.deferred_sheet, others.deferred_recipe
        )
        spouses = basis.read_tables("spouse", others.spouse_table, others.spouse_sheet, others.spouse_recipe)
        with stage("Valuing"):
            valuation = value(
                forecast,
                lives,
                year,
                rates,
                frequency=frequency,
                due=not immediate,
                level=level,
                region=reading.region,
                deferred_base=deferred,
                spouse_base=spouses,
                paths=None if forecast else paths,
                seed=None if forecast else seed,
                **published,
            )
    with stage("Writing the report"):
        write_valuation(valuation, out, figures=figures, notices=notices, command=command_line())
    say(f"Wrote {out / 'report.html'}, and the cash flows and the members' values beside it")
    if as_json:
        print_json(valuation.summary())
    else:
        print(valuation)
