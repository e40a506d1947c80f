"""What `tables` and `value` share: a saved fit, its paths, and a published basis."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict

from typer import Option

from bayesmort.cli.output import say
from bayesmort.cli.parsing import flags_renamed, parse_pairs
from bayesmort.cli.path_options import PathOptions
from bayesmort.errors import BayesmortError

if TYPE_CHECKING:
    from bayesmort.actuarial import BaseTable, ImprovementScale
    from bayesmort.results import Fit, Forecast

FIT_HELP = (
    "A saved fit, or sample: a quick fit of the bundled Danish data. With --base-table, none is needed."
)
Recipes = Annotated[
    list[str] | None, Option(metavar="[SEX=]R.toml", help="How to read it. Repeat it for each sex.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="Its worksheet, or its number in an XTbML file.")]
Paths = Annotated[int, Option(min=2, metavar="N", help="More give less Monte Carlo error.")]
PATHS = 4000
BASE_HELP = "A published table of q (CSV, Excel, XTbML) for the fit to improve. Repeat it for each sex."
SCALE_HELP = "A published improvement scale, for the best estimate to follow. Repeat it for each sex."


class BasisArguments(TypedDict):
    """What `value` and `projected_tables` both take."""

    base: list["BaseTable"]
    scale: list["ImprovementScale"]
    multiple: float
    age_rating: float
    base_includes_shock: bool
    closure: str | None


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
class PublishedOptions:
    """The flags that name a published base table and scale."""

    base_table: Annotated[list[str] | None, Option(metavar="[SEX=]FILE", help=BASE_HELP)] = None
    base_year: Annotated[
        int | None, Option(metavar="YEAR", help="The year that it applies to, unless the file says.")
    ] = None
    base_sheet: Sheet = None
    base_column: Annotated[
        list[str] | None, Option(metavar="ROLE=HEADING", help="Its column of age, q, q-female or q-male.")
    ] = None
    base_recipe: Recipes = None
    rate_scale: Annotated[float | None, Option(metavar="N", help="Its q are per this many.")] = None
    scale: Annotated[list[str] | None, Option(metavar="[SEX=]FILE", help=SCALE_HELP)] = None
    scale_recipe: Recipes = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of text files. [default: detected]")] = None
    decimal: Annotated[Literal[".", ","] | None, Option(help="Their decimal mark. [default: detected]")] = (
        None
    )

    def base_tables(self, needs_year: bool = True) -> list["BaseTable"]:
        """Those of --base-table. One that is never improved needs no year."""
        details = (self.base_year, self.base_sheet, self.base_column, self.base_recipe, self.rate_scale)
        if not self.base_table and any(details):
            raise BayesmortError(
                "--base-year, --base-sheet, --base-column, --base-recipe and --rate-scale need --base-table."
            )
        return self.read_tables("base", self.base_table, self.base_sheet, self.base_recipe, needs_year)

    def read_tables(
        self,
        kind: str,
        files: list[str] | None,
        sheet: str | None,
        recipes: list[str] | None,
        needs_year: bool = True,
    ) -> list["BaseTable"]:
        """The tables of --KIND-table. Columns and the rates' scale are those of the base table alone."""
        from bayesmort.actuarial import read_base_tables

        if not files and (sheet or recipes):
            raise BayesmortError(f"--{kind}-sheet and --{kind}-recipe need --{kind}-table.")
        is_base, tables = kind == "base", []
        for sex, file, recipe in _with_recipes(files, recipes):
            with flags_renamed(kind):
                tables += read_base_tables(
                    file,
                    self.base_year,
                    sex=sex,
                    columns=parse_pairs(self.base_column, "--base-column", "q=Rate") if is_base else None,
                    sheet=sheet,
                    rate_scale=self.rate_scale if is_base else None,
                    encoding=self.encoding,
                    decimal=self.decimal,
                    recipe=recipe,
                    needs_year=needs_year,
                )
        return tables

    def scales(self) -> list["ImprovementScale"]:
        """Those of --scale."""
        from bayesmort.actuarial import read_scales

        if self.scale_recipe and not self.scale:
            raise BayesmortError("--scale-recipe needs --scale.")
        scales = []
        for sex, file, recipe in _with_recipes(self.scale, self.scale_recipe):
            with flags_renamed("scale"):
                scales += read_scales(
                    file, sex=sex, encoding=self.encoding, decimal=self.decimal, recipe=recipe
                )
        return scales


@dataclass(frozen=True, kw_only=True)
class BasisOptions(PublishedOptions, PathOptions):
    """The flags that set a mortality basis."""

    base_includes_shock: Annotated[
        bool, Option("--base-includes-shock", help="It holds its year's shock, such as a pandemic's deaths.")
    ] = False
    multiple: Annotated[float, Option(metavar="FACTOR", help="Of every q: 0.95 is 95% of the table.")] = 1.0
    age_rating: Annotated[
        float, Option(metavar="YEARS", help="Take lives as so much older; -1 is younger.")
    ] = 0.0

    def arguments(self) -> BasisArguments:
        """The published basis that the flags name, with its files read."""
        return {
            "base": self.base_tables(),
            "scale": self.scales(),
            "multiple": self.multiple,
            "age_rating": self.age_rating,
            "base_includes_shock": self.base_includes_shock,
            "closure": self.closure,
        }

    def forecast(self, file: str | None, to: int, paths: int, seed: int | None) -> "Forecast | None":
        """The paths of a saved fit, up to a year after its data or later. With no fit, there are none."""
        if file and file != "none":
            fit = load_fit(file)
            return self.project(fit, max(to, fit.data.time.last_year + 1), paths, seed)
        if not self.base_table:
            raise BayesmortError("Give a saved fit (or sample), or a published table by --base-table.")
        of_shocks = self.lasting_share or not self.future_shocks
        if self.long_term() or self.jump_off or self.covariates or of_shocks:
            raise BayesmortError(
                "--long-term-rate, --jump-off, --covariates, --lasting-share and --no-future-shocks need "
                "a fit."
            )
        return None


def _with_recipes(
    files: list[str] | None, recipes: list[str] | None
) -> list[tuple[str | None, str, str | None]]:
    """The sex, the name and the recipe of each file."""
    by_sex = dict(map(split_sex, recipes or ()))
    return [(sex, file, by_sex.get(sex, by_sex.get(None))) for sex, file in map(split_sex, files or ())]
