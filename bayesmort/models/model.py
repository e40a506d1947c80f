"""A model: an immutable description that holds no data."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from bayesmort.errors import ModelError
from bayesmort.models.departures import Smooth
from bayesmort.models.priors import DEFAULTS, PERSISTENT_COHORTS, SMOOTH_DEFAULTS, Prior
from bayesmort.models.terms import MEAN_REVERTING, Cohort, Description, Dynamics, Period

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.data import MortalityData


class Model(Description):
    """link(rate) = alpha(x) + period terms + cohort term, with a likelihood, dynamics and priors."""

    name: str = "custom"
    level: bool = True
    period: tuple[Period, ...] = Field(default=(Period(),), min_length=1)
    cohort: Cohort | None = None
    likelihood: Literal["poisson", "negbin", "binomial", "gaussian", "lognormal", "quantile"] = "negbin"
    link: Literal["log", "logit"] = "log"
    quantile: float = Field(default=0.5, gt=0, lt=1)
    dynamics: Dynamics = Dynamics()
    improvement: bool = False
    multipopulation: bool = False
    groups: int | dict[str, str | int] | None = None
    pool_ages: bool = False
    smooth: Smooth | None = None
    clip_cohorts: int = Field(default=0, ge=0)
    shock_years: tuple[int, ...] = ()
    priors: dict[str, Prior] = {}

    def __init__(self, **options: Any) -> None:
        options = {key: value for key, value in options.items() if value is not None}
        if options.get("likelihood") == "binomial":
            options.setdefault("link", "logit")
        if isinstance(options.get("dynamics"), str):
            options["dynamics"] = Dynamics.parse(options["dynamics"])
        super().__init__(**options)
        if self.improvement and (self.likelihood, self.link, self.shock_years) != ("gaussian", "log", ()):
            raise ModelError("Improvement-rate models are Gaussian, and take no link and no shock years.")
        if self.quantile != 0.5 and self.likelihood != "quantile":
            raise ModelError("A quantile level needs the quantile likelihood.")
        if self.pool_ages and not (self.multipopulation and self.level):
            raise ModelError("Pooling age profiles needs a multipopulation model with a level alpha(x).")
        if self.smooth and (
            self.multipopulation
            or self.cohort
            or not self.level
            or self.period != (Period(),)
            or self.dynamics != Dynamics()
        ):
            raise ModelError(
                f"{self.name} is for one population and has its own terms and dynamics: for others choose lc."
            )
        known = self.all_priors
        for name, prior in self.priors.items():
            if name not in known:
                raise ModelError(f"{self.name} has no prior {name!r}: choose from {', '.join(known)}.")
            if prior.support != DEFAULTS[name].support:
                raise ModelError(f"The prior of {name} needs the same support as {DEFAULTS[name]}.")

    def replace(self, **options: Any) -> "Model":
        """A copy with other options; None keeps an option as it is."""
        changes = {key: value for key, value in options.items() if value is not None}
        fields = dict(self)
        if "likelihood" in changes and self.likelihood != "binomial" and self.link == "log":
            del fields["link"]
        return Model(**{**fields, **changes})

    @property
    def observable(self) -> str:
        """What the likelihood is a density of."""
        if self.improvement:
            return "improvement rates"
        if self.likelihood in ("poisson", "negbin", "binomial"):
            return "counts"
        return "log rates" if self.link == "log" else "logit probabilities"

    def dynamics_of(self, term: Period | Cohort) -> Dynamics:
        return term.dynamics or self.dynamics

    @property
    def all_priors(self) -> dict[str, Prior]:
        """Every prior of this model, by the name that overrides it."""
        wanted = {
            "alpha": self.level,
            "beta": any(term and term.age == "free" for term in (*self.period, self.cohort)),
            "kappa_correlation": self.multipopulation and any(t.index_by != "all" for t in self.period),
            "kappa_coupling": self.dynamics.correlated and len(self.period) > 1,
            "kappa_lag": self.dynamics.vector and len(self.period) > 1,
            "pooling": self.pool_ages,
            "departure_scale": bool(self.smooth),
            "shock": bool(self.shock_years),
            "dispersion": self.likelihood == "negbin",
            "sigma": self.observable != "counts",
        }
        for index, terms in (("kappa", self.period), ("gamma", [self.cohort] if self.cohort else [])):
            wanted[f"{index}_sigma"] = bool(terms)
            for part in ("drift", "ar", "ma"):
                wanted[f"{index}_{part}"] = any(getattr(self.dynamics_of(t), part) for t in terms)
        if self.smooth:
            wanted |= {name: False for name in wanted if name.startswith(("beta", "kappa"))}
        defaults = SMOOTH_DEFAULTS if self.smooth else DEFAULTS
        if self.cohort and self.cohort.dynamics == MEAN_REVERTING:
            defaults = defaults | {"gamma_ar": PERSISTENT_COHORTS}
        return {name: self.priors.get(name, prior) for name, prior in defaults.items() if wanted[name]}

    def describe(self) -> str:
        """The equation, dynamics and priors, as text."""
        terms: dict[str, Period | Cohort] = {
            f"kappa{number if len(self.period) > 1 else ''}(t)": term
            for number, term in enumerate(self.period, 1)
        }
        if self.cohort:
            terms["gamma(t-x)"] = self.cohort
        parts = ["alpha(x)"] * self.level
        for index, term in terms.items():
            free = index.replace("kappa", "beta").replace("gamma", "beta_cohort").split("(")[0]
            parts.append({"constant": "", "free": f"{free}(x) "}.get(term.age, f"{term.age}(x) ") + index)
        if self.smooth:
            departures = [
                f"{d.name}(x, {'t' if d.axis == 'year' else 't-x'})" for d in self.smooth.departures
            ]
            parts, terms = ["alpha(x)", "improvement(x) t", *departures], {}
        target = "z" if self.improvement else {"log": "log m", "logit": "logit q"}[self.link]
        lines = [f"{self.name}: {target} = {' + '.join(parts)}", f"likelihood: {self.likelihood}"]
        lines += [f"{index} ~ {self.dynamics_of(term)}" for index, term in terms.items()]
        return "\n".join(lines + [f"{name} ~ {prior}" for name, prior in self.all_priors.items()])

    __str__ = __repr__ = describe

    def build(self, data: "MortalityData") -> "pm.Model":
        """The model on these data as an ordinary PyMC model, with its start as initial values."""
        from bayesmort.inference.point import estimate
        from bayesmort.models.design import Design
        from bayesmort.models.smooth_graph import graph_of

        design = Design(self, data)
        graph = graph_of(design, estimate(design, ridge=1.0))
        for name, value in graph.start.items():
            graph.model.set_initval(graph.model[name], value)
        return graph.model
