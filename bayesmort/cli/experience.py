"""`bayesmort experience`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from bayesmort.cli.basis_options import PublishedOptions, load_fit
from bayesmort.cli.model_options import DrawCount, Method
from bayesmort.cli.options import DateOrder, Figures, Json, Level, OutFolder, RecipeFile, Seed
from bayesmort.cli.output import command_line, print_json, say
from bayesmort.cli.parsing import parse_integers, parse_numbers, parse_pairs
from bayesmort.errors import BayesmortError
from bayesmort.progress import stage

RECORDS_HELP = (
    "A table with id, sex, date_of_birth, entry_date, exit_date, status and perhaps pension; or sample: "
    "made-up records."
)
COLUMN_HELP = (
    "The column of id, sex, date_of_birth, entry_date, exit_date, death_date, entry_age, exit_age, "
    "follow_up, status or pension. Repeat it for more."
)
BANDS_HELP = "Where a numeric factor's bands start, as pension=5000,10000; or COLUMN=none for codes."
WRITTEN = ("cells.csv", "actual_expected.csv", "months.csv", "factors.csv", "bad_rows.csv", "fit.nc")


@dataclass(frozen=True)
class RecordOptions:
    """The flags for a file of records."""

    column: Annotated[list[str] | None, Option(metavar="ROLE=HEADING", help=COLUMN_HELP)] = None
    dead: Annotated[list[str] | None, Option(metavar="STATUS", help="A status that means death.")] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="The records' worksheet.")] = None
    recipe: RecipeFile = None
    date_order: DateOrder = None
    extract: Annotated[
        str | None, Option(metavar="DATE", help="The day of the extract. A later death is a bad row.")
    ] = None
    drop_bad_rows: Annotated[
        bool, Option("--drop-bad-rows", help="Leave out the bad rows, and list them in bad_rows.csv.")
    ] = False
    merge_duplicates: Annotated[
        bool, Option("--merge-duplicates", help="Take a person's several policies as one life.")
    ] = False


@dataclass(frozen=True)
class OwnBasisOptions:
    """The flags for fitting the scheme's own basis."""

    reference: Annotated[
        str | None,
        Option(
            metavar="FIT.nc", help="A nation's saved fit, or sample, to compare with and fit relative to."
        ),
    ] = None
    model: Annotated[
        Literal["relative", "gompertz", "makeham", "spline"] | None,
        Option(help="The basis to fit. [default: relative with a reference, and otherwise none]"),
    ] = None
    shock_years: Annotated[
        str | None, Option(metavar="YEARS", help="Years kept out of the scheme's level, such as 2020-2022.")
    ] = None
    compare: Annotated[
        bool, Option("--compare", help="Also fit fewer factors, and rank the sets by LOO.")
    ] = False
    method: Method = "nuts"
    draws: DrawCount = None
    seed: Seed = None


def command(
    file: Annotated[str, Argument(metavar="RECORDS", help=RECORDS_HELP)],
    out: OutFolder,
    reading: RecordOptions,
    fitting: OwnBasisOptions,
    published: PublishedOptions,
    first: Annotated[
        str | None, Option("--from", metavar="DATE", help="The study's first day or year.")
    ] = None,
    last: Annotated[str | None, Option("--to", metavar="DATE", help="Its last day or year.")] = None,
    factor: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="A rating factor, such as pension. Repeat it for more."),
    ] = None,
    bands: Annotated[list[str] | None, Option(metavar="COLUMN=N,...", help=BANDS_HELP)] = None,
    initial: Annotated[bool, Option("--initial", help="Add the initial exposure to cells.csv.")] = False,
    level: Level = 90,
    figures: Figures = None,
    as_json: Json = False,
) -> None:
    """Study a scheme's own mortality, from its members' records.

    Writes cells.csv, actual_expected.csv and report.html, and with --reference or --model fit.nc.
    """
    from bayesmort.actuarial import read_records
    from bayesmort.actuarial.experience.study import experience
    from bayesmort.report import write_experience
    from bayesmort.report.page import recorded_notices

    written = {(out / name).resolve() for name in WRITTEN}
    for given in filter(None, (file, fitting.reference)):
        if Path(given).resolve() in written:
            raise BayesmortError(f"{given} would be overwritten: choose another --out.")
    with recorded_notices() as notices:
        with stage("Reading the records"):
            records = read_records(
                file,
                factors=factor or (),
                dead=reading.dead or (),
                columns=parse_pairs(reading.column, "--column", "entry_date=Joined"),
                sheet=reading.sheet,
                encoding=published.encoding,
                decimal=published.decimal,
                date_order=reading.date_order,
                recipe=reading.recipe,
            )
        is_static = not (published.scale or fitting.reference)
        study = experience(
            records,
            first=first,
            last=last,
            extract=reading.extract,
            bands=_bands(bands),
            drop_bad_rows=reading.drop_bad_rows,
            merge_duplicates=reading.merge_duplicates,
            reference=load_fit(fitting.reference) if fitting.reference else None,
            base=published.base_tables(needs_year=not is_static),
            scale=published.scales(),
            model=fitting.model,
            shock_years=parse_integers(fitting.shock_years, "--shock-years"),
            compare=fitting.compare,
            level=level,
            method=fitting.method,
            draws=fitting.draws,
            seed=fitting.seed,
        )
    with stage("Writing the report"):
        write_experience(
            study, out, initial=initial, figures=figures, notices=notices, command=command_line()
        )
    say(f"Wrote {out / 'report.html'}, and the cells{' and the fit' if study.fit else ''} beside it")
    if as_json:
        print_json(study.summary())
    else:
        print(study)


def _bands(given: list[str] | None) -> dict[str, list[float]]:
    pairs = parse_pairs(given, "--bands", "pension=5000,10000") or {}
    numbers = {name: [] if text == "none" else parse_numbers(text, "--bands") for name, text in pairs.items()}
    return {name: own if isinstance(own, list) else [own] for name, own in numbers.items()}
