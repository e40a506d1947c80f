"""What `tables` and `value` share: a saved fit, its paths, and published base tables."""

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
    rate_scale: Annotated[float | None, Option(metavar="N", help="Its q are per this many.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of text files. [default: detected]")] = None
    decimal: Annotated[Literal[".", ","] | None, Option(help="Their decimal mark. [default: detected]")] = (
        None
    )

    def base_tables(self) -> list["BaseTable"]:
        """The tables that the flags name."""
        from bayesmort.actuarial import read_base_tables
        from bayesmort.data.words import sex_of

        if not self.base_table and (self.base_year or self.base_sheet or self.base_column or self.rate_scale):
            raise BayesmortError(
                "--base-year, --base-sheet, --base-column and --rate-scale need --base-table."
            )
        columns, tables = parse_pairs(self.base_column, "--base-column", "q=Rate"), []
        for given in self.base_table or ():
            sex, _, file = given.partition("=")
            named = bool(file and sex_of(sex)) and not Path(given).exists()
            try:
                tables += read_base_tables(
                    file if named else given,
                    self.base_year,
                    sex=sex if named else None,
                    columns=columns,
                    sheet=self.base_sheet,
                    rate_scale=self.rate_scale,
                    encoding=self.encoding,
                    decimal=self.decimal,
                )
            except DataError as error:  # --sheet and --column are the member file's
                message = str(error).replace("--sheet", "--base-sheet").replace("--column", "--base-column")
                raise DataError(message) from error
        return tables
