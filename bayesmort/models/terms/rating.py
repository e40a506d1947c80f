"""A rating factor, such as a pension band or an occupation, whose levels are pooled."""

import re
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from bayesmort.data import MortalityData
from bayesmort.data.grid import Floats
from bayesmort.errors import ModelError
from bayesmort.models.arrays import Array, Draws, Values
from bayesmort.models.description import Frozen, FrozenDict
from bayesmort.models.frame import Cells, Frame, Rows
from bayesmort.models.groups import group_labels
from bayesmort.models.priors import Prior
from bayesmort.models.terms.base import Component, Context, Product, Slot, Term

if TYPE_CHECKING:
    from bayesmort.models.builder import Builder

# How far levels typically lie from their mean, and bands from their straight line, in the log rate.
LEVEL_SPREAD, BAND_SPREAD = 0.15, 0.04


class RatingFactor(Term, kind="rating-factor"):
    """A multiple of the rates for each level of a factor, the same at all ages.

    The levels' effects share a normal prior whose spread is learned, so a thin level leans on the others.
    The posterior holds `COLUMN_effect`: each log multiple against the level with the most exposure.

    Parameters
    ----------
    column : str
        Its heading in records and in member files.
    levels : dict
        The level of each region or population of the data.
    scores : dict, optional
        A number for each level, if they are ordered. They then lean on a straight line in these numbers.
    bounds : tuple of float, optional
        For bands of a number, where each band after the first starts, in the order of `scores`.
    """

    order = 5
    in_baseline = True
    column: str
    levels: Frozen[str, str] = Field(min_length=1)
    scores: Frozen[str, float] = FrozenDict()
    bounds: tuple[float, ...] = ()

    def __init__(self, column: str, **fields: object) -> None:
        super().__init__(column=column, **fields)
        if self.scores and set(self.scores) != set(self.levels.values()):
            raise ModelError(f"The factor {column} needs a score for each of its levels, or none.")

    @property
    def name(self) -> str:
        """What its parameters' names start with."""
        return re.sub(r"\W+", "_", self.column)

    @property
    def labels(self) -> list[str]:
        """Its levels, in order."""
        return list(self.scores or dict.fromkeys(self.levels.values()))

    def rows(self, data: MortalityData) -> Rows:
        """The level of each population."""
        of = [self.labels.index(level) for level in group_labels(dict(self.levels), data)]
        return Rows(f"{self.name}_level", self.labels, np.array(of))

    def priors(self, context: Context) -> dict[str, Prior]:
        spread = BAND_SPREAD if self.scores else LEVEL_SPREAD
        priors = {f"{self.name}_spread": Prior("LogNormal", mu=round(float(np.log(spread)), 2), sigma=0.7)}
        if self.scores:
            priors[f"{self.name}_trend"] = Prior("Normal", mu=0, sigma=0.3)
        return priors

    def formula(self, context: Context) -> str:
        return f"{self.name}_effect"

    def bind(self, frame: Frame, context: Context) -> Component | None:
        return _Levels(self, frame) if len(self.labels) > 1 else None


class _Levels(Component):
    def __init__(self, term: RatingFactor, frame: Frame) -> None:
        from scipy.linalg import helmert

        self.term, self.name, levels = term, f"{term.name}_effect", term.rows(frame.data)
        sizes = frame.data.exposure.values if frame.data.has_counts else 1.0
        exposure = levels.sums(np.where(frame.used, sizes, 0).sum(axis=(1, 2)))
        base = int(exposure.argmax())
        others = [at for at in range(len(levels)) if at != base]
        self.has_effect = (levels.of != base).astype(float)
        row_of = np.array([others.index(at) if at != base else 0 for at in levels.of])
        self.rows = Rows(levels.dim, [levels.labels[at] for at in others], row_of)
        self.slots = [Slot(self.name, f"Log multiple against {levels.labels[base]}", self.rows, spread=0.5)]
        # Independent contrasts treat all levels alike, whichever is the base.
        contrasts = helmert(len(levels)).T
        self.from_contrasts = contrasts[others] - contrasts[base]
        scores = np.array([term.scores.get(label, 0.0) for label in levels.labels])
        self.line = (scores[others] - scores[base]) / (scores.std() or 1)

    def predictor(self, values: Values, cells: Cells) -> list["Product | Array"]:
        effect = cells.of_rows(values[self.name], self.rows) * self.has_effect[cells.population]
        return [effect[..., None, None]]

    def _contrasts(self, effects: Floats) -> Floats:
        return effects @ np.linalg.inv(self.from_contrasts).T

    def build(self, graph: "Builder") -> Values:
        name, is_ordered = self.term.name, bool(self.term.scores)
        spread = graph.prior(f"{name}_spread", f"{name}_spread", BAND_SPREAD if is_ordered else LEVEL_SPREAD)
        graph.scales.append(f"{name}_spread")
        start = np.zeros(len(self.rows))
        contrasts = graph.normal(f"{name}_contrasts", 0, spread, start, (f"{name}_contrast",))
        effects = contrasts.dot(self.from_contrasts.T)
        if is_ordered:
            effects = effects + graph.prior(f"{name}_trend", f"{name}_trend", 0.0) * self.line
        return {self.name: graph.report(self.name, effects, (self.rows.dim,))}

    def free_variables(self, draws: Draws) -> Draws:
        name, effects = self.term.name, draws[self.name]
        if self.term.scores:
            effects = effects - draws[f"{name}_trend"][:, None] * self.line
        return {f"{name}_contrasts": self._contrasts(effects)}
