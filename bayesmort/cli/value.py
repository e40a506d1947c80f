"""`bayesmort value`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from bayesmort.cli.basis_options import PATHS, BasisOptions, FitFile, Paths, load_fit
from bayesmort.cli.options import Figures, Json, Level, OutFolder, RecipeFile, Seed
from bayesmort.cli.output import command_line, print_json, say
from bayesmort.cli.parsing import parse_numbers, parse_pairs
from bayesmort.errors import BayesmortError
from bayesmort.progress import stage

MEMBERS_HELP = (
    "A table with id, sex, age or date_of_birth, and the yearly pension; or sample: a made-up scheme."
)
COLUMN_HELP = (
    "The members' column of id, sex, age, date_of_birth, pension, start_age, indexation, spouse_share, "
    "spouse_age, spouse_date_of_birth, spouse_sex or region. Repeat it for more."
)


@dataclass(frozen=True)
class MemberOptions:
    """The flags for a member file."""

    column: Annotated[list[str] | None, Option(metavar="ROLE=HEADING", help=COLUMN_HELP)] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="The members' worksheet.")] = None
    recipe: RecipeFile = None
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, Option(help="Of dates such as 03/04/1960. [default: detected]")
    ] = None
    region: Annotated[
        str | None, Option(metavar="NAME", help="The fit's region for all members. [default: each row's]")
    ] = None


def command(
    file: FitFile,
    members: Annotated[str, Argument(metavar="MEMBERS", help=MEMBERS_HELP)],
    year: Annotated[int, Option("--year", metavar="YEAR", help="Value on 1 January of this year.")],
    interest: Annotated[str, Option(metavar="RATE,...", help="A fraction, or spot rates by maturity.")],
    out: OutFolder,
    reading: MemberOptions,
    basis: BasisOptions,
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
    from bayesmort.report import write_valuation
    from bayesmort.report.page import recorded_notices

    rates, written = parse_numbers(interest, "--interest"), out / "members.csv"
    if written.exists() and Path(members).exists() and written.samefile(members):
        raise BayesmortError(f"{members} would be overwritten by the members' values: choose another --out.")
    with recorded_notices() as notices:
        lives = read_members(
            members,
            year,
            columns=parse_pairs(reading.column, "--column", "pension=Amount"),
            sheet=reading.sheet,
            encoding=basis.encoding,
            decimal=basis.decimal,
            date_order=reading.date_order,
            recipe=reading.recipe,
        )
        base, fit = basis.base_tables(), load_fit(file)
        with stage("Valuing"):
            valuation = value(
                basis.project(fit, max(year, fit.data.time.last_year + 1), paths, seed),
                lives,
                year,
                rates,
                frequency=frequency,
                due=not immediate,
                level=level,
                region=reading.region,
                base=base,
                closure=basis.closure,
            )
    with stage("Writing the report"):
        write_valuation(valuation, out, figures=figures, notices=notices, command=command_line())
    say(f"Wrote {out / 'report.html'}, and the cash flows and the members' values beside it")
    if as_json:
        print_json(valuation.summary())
    else:
        print(valuation)
