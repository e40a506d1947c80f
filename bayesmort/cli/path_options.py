"""The flags of every command that projects a fit."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from bayesmort.cli.options import RecipeFile
from bayesmort.cli.parsing import parse_pairs
from bayesmort.errors import BayesmortError

if TYPE_CHECKING:
    from bayesmort.results import Fit, Forecast
    from bayesmort.surfaces import LongTermRate

CLOSURE_HELP = (
    "How life tables go on above the data's ages: learned, learned-central, kannisto, kannisto-only or "
    "constant-force. [default: learned]"
)
ClosureName = Annotated[
    Literal["learned", "learned-central", "kannisto", "kannisto-only", "constant-force"] | None,
    Option(metavar="NAME", help=CLOSURE_HELP),
]
LONG_TERM_HELP = (
    "The yearly improvement to converge to: 1.5 holds up to age 85 and tapers to zero by 110; "
    "60=1.5,90=1,110=0 is a rate by age. [default: the model's own view]"
)


@dataclass(frozen=True, kw_only=True)
class PathOptions:
    """How the paths are made, and how their life tables end."""

    jump_off: Annotated[
        Literal["fitted", "observed"] | None,
        Option(help="The rates that paths leave from. [default: fitted]"),
    ] = None
    future_shocks: Annotated[bool, Option(help="Let shocks recur in the forecast.")] = True
    lasting_share: Annotated[
        float | None,
        Option(min=0, max=1, metavar="SHARE", help="Keep this share of the latest shock's excess for good."),
    ] = None
    covariates: Annotated[
        Path | None, Option(metavar="F.csv", help="The future values of the model's covariates.")
    ] = None
    covariates_recipe: RecipeFile = None
    long_term_rate: Annotated[str | None, Option(metavar="PERCENT", help=LONG_TERM_HELP)] = None
    long_term_sd: Annotated[
        float | None, Option(min=0, metavar="POINTS", help="That rate's standard deviation. [default: 0]")
    ] = None
    long_term_period: Annotated[
        int | None, Option(min=1, metavar="YEARS", help="The years until it is reached. [default: 20]")
    ] = None
    closure: ClosureName = None

    def long_term(self) -> "LongTermRate | None":
        """The view that the three long-term flags give."""
        if self.long_term_rate is None:
            if self.long_term_sd is not None or self.long_term_period is not None:
                raise BayesmortError("--long-term-sd and --long-term-period need --long-term-rate too.")
            return None
        from bayesmort.surfaces.long_term import PERIOD, LongTermRate

        text = self.long_term_rate.replace("%", "")
        by_age = parse_pairs(text.split(","), "--long-term-rate", "60=1.5,110=0") if "=" in text else None
        try:
            percent = {int(age): float(rate) for age, rate in by_age.items()} if by_age else float(text)
        except ValueError:
            raise BayesmortError(
                f"--long-term-rate {self.long_term_rate}: write a percentage such as 1.5, or one for each of "
                "some ages, such as 60=1.5,110=0."
            ) from None
        return LongTermRate(percent, self.long_term_sd or 0.0, self.long_term_period or PERIOD)

    def project(self, fit: "Fit", to: int, paths: int | None, seed: int | None) -> "Forecast":
        """The forecast under these flags."""
        from bayesmort.results.scenario import scenario_from

        if self.covariates_recipe and not self.covariates:
            raise BayesmortError("--covariates-recipe needs --covariates.")
        return fit.forecast(
            to,
            jump_off=self.jump_off,
            paths=paths,
            shocks=self.future_shocks,
            seed=seed,
            covariates=scenario_from(self.covariates, self.covariates_recipe),
            long_term_rate=self.long_term(),
            lasting_share=self.lasting_share,
        )
