"""What `tables` and `value` share: a saved fit, its paths, and published base tables."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from bayesmort.cli.output import say
from bayesmort.cli.parsing import parse_pairs
from bayesmort.cli.path_options import PathOptions
from bayesmort.errors import BayesmortError, DataError

if TYPE_CHECKING:
    from bayesmort.actuarial import BaseTable
    from bayesmort.results import Fit

FitFile = Annotated[
    str, Argument(metavar="FIT.nc", help="A saved fit, or sample: a quick fit of the bundled Danish data.")
]
Paths = Annotated[int, Option(min=2, metavar="N", help="More give less Monte Carlo error.")]
PATHS = 4000
BASE_HELP = "A published table of q (CSV, Excel, XTbML) for the fit to improve. Repeat it for each sex."


def load_fit(file: str) -> "Fit":
    """A saved fit, with a warning if it failed its checks; or a quick one of the sample."""
    import bayesmort as bm

    if file == "sample":
        say("Making a point fit of the sample: Denmark, both sexes, ages 50-98 ...")
        return bm.fit("p-one", bm.read("sample", ages=(50, 98)), method="point", seed=1)
    fit = bm.load(file)
    if fit.advice:
        say(f"Warning: {file}: {fit.advice}")
    return fit


def split_sex(given: str) -> tuple[str | None, str]:
    """The text "male=t.xml" is ("male", "t.xml"), and "t.xml" is (None, "t.xml")."""
    from bayesmort.data.words import sex_of

    label, _, file = given.partition("=")
    sex = sex_of(label) if file and not Path(given).exists() else None
    return sex, file if sex else given


@dataclass(frozen=True, kw_only=True)
class BasisOptions(PathOptions):
    """The flags that set a mortality basis."""

    base_table: Annotated[list[str] | None, Option(metavar="[SEX=]FILE", help=BASE_HELP)] = None
    base_year: Annotated[
        int | None, Option(metavar="YEAR", help="The year that it applies to, unless the file says.")
    ] = None
    base_sheet: Annotated[
        str | None, Option(metavar="NAME", help="Its worksheet, or its number in an XTbML file.")
    ] = None
    base_column: Annotated[
        list[str] | None, Option(metavar="ROLE=HEADING", help="Its column of age, q, q-female or q-male.")
    ] = None
    base_recipe: Annotated[
        list[str] | None, Option(metavar="[SEX=]R.toml", help="How to read it. Repeat it for each sex.")
    ] = None
    rate_scale: Annotated[float | None, Option(metavar="N", help="Its q are per this many.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of text files. [default: detected]")] = None
    decimal: Annotated[Literal[".", ","] | None, Option(help="Their decimal mark. [default: detected]")] = (
        None
    )

    def base_tables(self) -> list["BaseTable"]:
        """The tables that the flags name."""
        from bayesmort.actuarial import read_base_tables

        if not self.base_table and any(
            (self.base_year, self.base_sheet, self.base_column, self.base_recipe, self.rate_scale)
        ):
            raise BayesmortError(
                "--base-year, --base-sheet, --base-column, --base-recipe and --rate-scale need --base-table."
            )
        recipes = dict(map(split_sex, self.base_recipe or ()))
        columns, tables = parse_pairs(self.base_column, "--base-column", "q=Rate"), []
        for sex, file in map(split_sex, self.base_table or ()):
            try:
                tables += read_base_tables(
                    file,
                    self.base_year,
                    sex=sex,
                    columns=columns,
                    sheet=self.base_sheet,
                    rate_scale=self.rate_scale,
                    encoding=self.encoding,
                    decimal=self.decimal,
                    recipe=recipes.get(sex, recipes.get(None)),
                )
            except DataError as error:  # --sheet and --column are the member file's
                error.args = (re.sub("--(?=sheet|column|recipe)", "--base-", str(error)),)
                raise
        return tables
