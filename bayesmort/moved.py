"""Released import paths of modules and names that have moved. The old path gives the new thing."""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_TO_SURFACES = (
    "contrasts lives long_term overview saving source steering summaries surface survey tables threads totals"
)
MOVED = {
    **{f"lifetable.{name}": f"surfaces.{name}" for name in _TO_SURFACES.split()},
    **{
        f"actuarial.{name}": f"actuarial.valuation.{name}"
        for name in ("group", "learning", "members", "run_off")
    },
    **{f"actuarial.{name}": f"actuarial.basis.{name}" for name in ("base_tables", "xtbml")},
    **{f"actuarial.{name}": f"lifetable.{name}" for name in ("graduation", "payments", "survival")},
    "actuarial.tables": "actuarial.basis.projected_tables",
    "lifetable.pensions": "lifetable.annuities",
    "models.series": "models.dynamics.series",
    "models.series_graph": "models.dynamics.graph",
    "models.series_transforms": "models.dynamics.transforms",
    "models.classical_series": "models.dynamics.classical",
    "models.choosing_dynamics": "models.dynamics.choosing",
    "models.adaptive_model": "models.adaptive.one_population",
    "models.joint_model": "models.adaptive.joint",
    "models.learning": "models.adaptive.learning",
    "models.evidence": "models.adaptive.evidence",
    "models.reduction": "models.adaptive.reduction",
    "models.departures": "models.compat",
    "models.smoothing": "models.terms.smoothing",
    "inference.problem": "inference.point.problem",
    "inference.start": "inference.point.start",
    "inference.existence": "inference.point.existence",
    "inference.curvature": "inference.whitening.curvature",
    "inference.arrow": "inference.whitening.arrow",
    "inference.marginal": "inference.whitening.marginal",
    "inference.staging": "inference.whitening.staging",
    "inference.skewness": "inference.whitening.skewness",
    "results.result": "results.fit",
    "results.assessed": "results.criteria",
    "results.soundness": "results.forecast_checks",
    "results.relating": "results.relative_data",
    "report.annuity": "report.sections.annuity",
    "report.basis": "report.sections.basis",
    "report.fit": "report.sections.fit",
    "report.forecast": "report.sections.forecast",
    "report.long_term": "report.sections.long_term",
    "report.populations": "report.sections.populations",
    "report.reference": "report.sections.reference",
    "report.summary": "report.sections.summary",
    "report.track_record": "report.sections.track_record",
    "report.writing": "report.fit_and_forecast",
    "data.reading": "readers.reading",
    "data.readers": "",  # only a package for those below
    "data.readers.advice": "errors",
    "data.readers.labels": "readers.spelling.labels",
    "data.readers.uses": "data.column_use",
}
"""Each old path with its new one, both within the package."""


def moved_names(package: str, home: str, names: Sequence[str]) -> Callable[[str], object]:
    """A `__getattr__` by which a package still offers the names that now live in `home`, a layer above."""

    def find(name: str) -> object:
        if name not in names:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"bayesmort.{home}"), name)

    return find


class MovedModules(MetaPathFinder, Loader):
    """Finds the modules of `MOVED`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """A module to load, if the name is an old path."""
        package, _, inner = name.partition(".")
        return ModuleSpec(name, self) if package == "bayesmort" and inner in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        """Put the new module in the old one's place."""
        inner = module.__name__.partition(".")[2]
        if MOVED[inner]:
            sys.modules[module.__name__] = import_module(f"bayesmort.{MOVED[inner]}")
        else:
            module.__path__ = []
