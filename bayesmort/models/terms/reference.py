"""The rates of a larger population, as the level and trend of a small one."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from bayesmort.data.grid import REFERENCE_RATE, Flags
from bayesmort.errors import ModelError
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.frame import Cells, Frame, Future, Rows
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

NO_REFERENCE = "This model is relative to a larger population: give its fit by --reference."


class Reference(Term, kind="reference"):
    """The log rates of a saved fit, plus each population's `log_ratio` to them.

    The fit takes the reference at its posterior mean. Each path of a forecast takes one of its paths.

    Parameters
    ----------
    by : {"population", "sex"}
        Who has their own ratio. Those who share one must share a population of the reference.
    """

    order = 0
    in_baseline = is_reference = True
    by: Literal["population", "sex"] = "population"

    def priors(self, context: Context) -> dict[str, Prior]:
        # Most portfolios lie near their nation, and a few far from it.
        return {"log_ratio": Prior("StudentT", nu=3, mu=0, sigma=0.1)}

    def formula(self, context: Context) -> str:
        return "reference(x, t) + log_ratio"

    def bind(self, frame: Frame, context: Context) -> Component:
        if REFERENCE_RATE not in frame.data.covariates:
            raise ModelError(NO_REFERENCE)
        return _Offset(frame, frame.rows(self.by))


class _Offset(Component):
    part = "trend"

    def __init__(self, frame: Frame, rows: Rows) -> None:
        self.frame, self.rows = frame, rows
        self.firsts = np.unique(rows.of, return_index=True)[1]  # a population of each row
        typical = np.log(frame.data.covariates[REFERENCE_RATE].values)
        if not np.allclose(typical, typical[self.firsts][rows.of]):
            raise ModelError("Rating factors need a reference with one population of each sex.")
        self.typical = typical[None, self.firsts]
        self.slots = [Slot("log_ratio", "Log ratio to the reference", self.rows, spread=0.3)]

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        reference = values.get("reference_path", self.typical)
        ratio = cells.of_rows(values["log_ratio"], self.rows)[..., None, None]
        return [ratio + reference[:, *np.ix_(self.rows.of[cells.population], cells.age, cells.time)]]

    def build(self, graph: "Builder") -> Values:
        start = graph.estimate["log_ratio"]
        return {"log_ratio": graph.prior("log_ratio", "log_ratio", start, (self.rows.dim,), rows=self.rows)}

    def project(self, draws: Draws, future: Future) -> Draws:
        """The ratio was fitted to the typical rates. A path that lay above those implies a lower one."""
        if future.reference is None:
            raise ModelError(NO_REFERENCE)
        frame = self.frame
        weights = frame.used * (np.nan_to_num(frame.data.deaths.values) if frame.data.has_counts else 1.0)
        weights = self.rows.sums(weights)
        weights = weights / np.maximum(weights.sum(axis=(1, 2), keepdims=True), 1e-9)
        paths = np.stack([future.reference(int(first)) for first in self.firsts], axis=1)
        above = paths[..., : frame.time.count] - self.typical
        return {"reference_path": paths - (above * weights).sum(axis=(2, 3), keepdims=True)}

    def informed_ages(self, informed: Flags) -> Flags:
        return np.ones_like(informed)
