"""The options that say which data to read, and how."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast

from typer import Argument, Option

from bayesmort import progress
from bayesmort.cli.options import RecipeFile
from bayesmort.cli.parsing import parse_list, parse_pairs, parse_range
from bayesmort.errors import BayesmortError

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.readers.options import ReadArguments


@dataclass(frozen=True)
class DataOptions:
    """The files, the selection and the readers' flags."""

    data: Annotated[
        list[str], Argument(metavar="DATA", help="Files, a folder, or 'sample' for the bundled data.")
    ]
    region: Annotated[str | None, Option(metavar="A,B", help="Regions to keep, such as ITA,ESP.")] = None
    sex: Annotated[str | None, Option(metavar="S", help="male, female, total, or female,male.")] = None
    ages: Annotated[str | None, Option(metavar="A-B", help="Ages to keep, such as 0-100.")] = None
    years: Annotated[str | None, Option(metavar="A-B", help="Years to keep, such as 1970-2019.")] = None
    age_groups: Annotated[
        str | None,
        Option(
            metavar="N|A,B,..", help="Pool ages: a width, the lower bounds, or 'abridged' (0, 1-4, 5-9, ...)."
        ),
    ] = None
    open_at: Annotated[
        int | None, Option(min=0, metavar="AGE", help="Sum this age and older ones into an open group.")
    ] = None
    year_groups: Annotated[
        int | None, Option(min=1, metavar="N", help="Pool years into periods this long.")
    ] = None
    column: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=HEADER",
            help="Name a column: region, sex, age, year, deaths, exposure, population, m or q.",
        ),
    ] = None
    where: Annotated[list[str] | None, Option(metavar="HEADER=VALUE", help="Keep only these rows.")] = None
    sum_over: Annotated[
        list[str] | None, Option(metavar="HEADER", help="Sum the counts over this column, such as causes.")
    ] = None
    label: Annotated[
        list[str] | None,
        Option(metavar="TEXT=MEANING", help="What a label of an age, sex, year or region means, or 'skip'."),
    ] = None
    quantity: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="What each unlabelled file or sheet holds: deaths, exposure, population, m or q.",
        ),
    ] = None
    sheet: Annotated[list[str] | None, Option(metavar="NAME", help="A sheet or R object to read.")] = None
    first_age: Annotated[int | None, Option(min=0, metavar="AGE", help="Of a matrix without age labels.")] = (
        None
    )
    rate_scale: Annotated[float | None, Option(metavar="N", help="Rates are per this many people.")] = None
    count_scale: Annotated[float | None, Option(metavar="N", help="Counts are in units of this many.")] = None
    exposure_type: Annotated[
        Literal["central", "initial"] | None, Option(metavar="TYPE", help="Exposures are central or initial.")
    ] = None
    open_age: Annotated[
        bool | None, Option("--open-age/--no-open-age", help="Whether the last age includes all older ones.")
    ] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of text files, such as latin-1.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None
    recipe: RecipeFile = None

    def refuse_overwriting(self, out: Path | None, flag: str = "--out") -> None:
        """Refuse an output path that is one of the inputs."""
        if out is not None and out.resolve() in [Path(source).resolve() for source in self.data]:
            raise BayesmortError(f"{flag} {out} is the data itself: choose another name.")

    def arguments(self) -> "ReadArguments":
        """The flags that were given, as arguments of `read`."""
        given = {
            **{name: value for name, value in vars(self).items() if name not in ("data", "column", "label")},
            "columns": parse_pairs(self.column, "--column", "deaths=Dx"),
            "where": parse_pairs(self.where, "--where", "unit=NR"),
            "labels": _parse_labels(self.label),
            "quantity": parse_list(self.quantity),
            "region": parse_list(self.region),
            "sex": parse_list(self.sex),
            "age_groups": _parse_age_groups(self.age_groups),
            "ages": parse_range(self.ages, "--ages"),
            "years": parse_range(self.years, "--years"),
        }
        return cast("ReadArguments", {name: value for name, value in given.items() if value is not None})

    def read(self, **defaults: object) -> "MortalityData":
        """The selected data. `defaults` are arguments of `read` for the flags that were left out."""
        with progress.stage("Reading the data"):
            from bayesmort.readers import read

            return read(self.data, **(defaults | self.arguments()))  # type: ignore[arg-type]


def _parse_labels(parts: list[str] | None) -> dict[str, str] | None:
    """A label may itself hold an equals sign, as in ">=100"."""
    pairs = [part.rpartition("=") for part in parts or []]
    for part, (text, _, meaning) in zip(parts or [], pairs, strict=True):
        if not (text.strip() and meaning.strip()):
            raise BayesmortError(f"--label {part}: give the label and its meaning, as in newborn=0.")
    return {text.strip(): meaning.strip() for text, _, meaning in pairs} or None


def _parse_age_groups(text: str | None) -> int | str | list[int] | None:
    """The text "5" is a width, and "0,1,5" lists lower bounds."""
    parts = parse_list(text)
    if parts is None or not all(part.isdecimal() for part in parts):
        return text
    return int(parts[0]) if len(parts) == 1 else [int(part) for part in parts]
