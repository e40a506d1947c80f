"""A model bound to data: its cells, its terms' shapes, and the changes that leave its rates as they are."""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.models.cells import observe
from bayesmort.models.groups import group_labels
from bayesmort.models.model import Model
from bayesmort.models.terms import Cohort, Period

YOUNGEST_CBD_AGE = 40


@dataclass(frozen=True, eq=False)
class Term:
    """`age_of` and `index_of` give each population's row of the age function and of the index."""

    spec: Any
    age_name: str
    index_name: str
    fixed: Any
    age_of: np.ndarray
    index_of: np.ndarray
    age_dim: str | None
    index_dim: str | None

    @property
    def scale_block(self) -> np.ndarray:
        """The sets of populations within which a free age function and its index trade one scale."""
        return min(self.age_of, self.index_of, key=np.max)


class Design:
    """Arrays are (population, age, year), and parameters always have a row axis."""

    def __init__(self, model: Model, data: MortalityData, quiet: bool = False) -> None:
        self.model, self.data = model, data
        if not model.multipopulation:
            data.require_one_population(f"The model {model.name}")
        elif len(data.populations) < 2:
            raise DataError(f"{model.name} needs two or more populations: select more regions or both sexes.")
        if len(data.years) < 4 or len(data.ages) <= len(model.period):
            raise DataError(
                f"{model.name} needs at least 4 years and {len(model.period) + 1} ages: select more."
            )
        self.years = data.years[1:] if model.improvement else data.years
        self.response, self.exposure, self.used, notices = observe(model, data)
        self.coords: dict[str, Any] = {"population": data.populations, "age": data.ages, "year": self.years}
        self._bind_cohorts()
        for label, used in zip(data.populations, self.used, strict=True):
            if used.any(axis=0).sum() < 3:
                raise DataError(f"{label} has usable cells in fewer than 3 years: select more, or clip less.")
        numbers = [str(n + 1) for n in range(len(model.period))] if len(model.period) > 1 else [""]
        self.terms = [
            self._term(s, f"beta{n}", f"kappa{n}") for n, s in zip(numbers, model.period, strict=True)
        ]
        self.cohort_term = self._term(model.cohort, "beta_cohort", "gamma") if model.cohort else None
        self.all_terms = [*self.terms, *([self.cohort_term] if self.cohort_term else [])]
        if model.groups is not None and "group" not in self.coords:
            raise ModelError(
                f"{model.name} has no term by group: leave groups out, or choose a division model."
            )
        fixed = [
            term.fixed
            for term in self.terms
            if term.fixed is not None and term.index_of.max() == len(self.used) - 1
        ]
        if fixed and np.linalg.matrix_rank(np.array(fixed)) < len(fixed):
            raise ModelError(
                f"The fixed age functions of {model.name} are redundant at these ages: drop a term."
            )
        if not model.level and not model.improvement and data.ages[0] < YOUNGEST_CBD_AGE:
            notices.append(
                f"{model.name} is a model for older ages, and these start at {data.ages[0]}: select ages "
                "from about 55."
            )
        for axis, name, labels in ((2, "ages", data.ages), (1, "years", self.years)):
            if len(empty := labels[~self.used.any(axis=axis).all(axis=0)]):
                notices.append(
                    f"No usable cell in the {name} {', '.join(map(str, empty))}: their parameters are not "
                    "estimated from data."
                )
        self.notices = tuple(notices if quiet else map(notify, notices))

    def _bind_cohorts(self) -> None:
        model, widths = self.model, self.data.age_widths
        if (model.cohort or model.clip_cohorts) and (widths[np.isfinite(widths)] != 1).any():
            raise DataError(
                "Cohorts need ages and years of the same width, and these ages are grouped: choose a "
                "model with no cohort term."
            )
        born, clip = self.years - self.data.ages[:, None].astype(int), model.clip_cohorts
        self.used = self.used & (born >= born.min() + clip) & (born <= born.max() - clip)
        seen = born[self.used.any(axis=0)]
        if not len(seen):
            raise DataError("No usable cell is left: select more data, or clip fewer cohorts.")
        self.cohorts = np.arange(seen.min(), seen.max() + 1)
        self.cohort_index = np.clip(born - seen.min(), 0, len(self.cohorts) - 1)
        if model.cohort:
            self.coords["cohort"] = self.cohorts

    def _term(self, spec: Period | Cohort, age_name: str, index_name: str) -> Term:
        ages = self.data.ages.astype(float)
        x = ages - ages.mean()
        fixed = {
            "free": None,
            "constant": np.ones_like(x),
            "linear": x,
            "quadratic": x**2 - np.mean(x**2),
            "falling": -x,
            "young": np.maximum(-x, 0),
            "pivot": (ages[-1] if spec.pivot is None else spec.pivot) - ages,
        }[spec.age]
        age_by, index_by = (
            (spec.age_by, spec.index_by) if isinstance(spec, Period) else ("population", "population")
        )
        dims = [None if by == "all" else by for by in (age_by, index_by)]
        age_of = self._rows(age_by if fixed is None else "all")
        return Term(spec, age_name, index_name, fixed, age_of, self._rows(index_by), *dims)

    def _rows(self, sharing: str) -> np.ndarray:
        if sharing == "group":
            labels, rows = np.unique(group_labels(self.model.groups, self.data), return_inverse=True)
            self.coords["group"] = labels.tolist()
            return rows
        return np.arange(len(self.used)) * (sharing == "population")

    @property
    def mixable(self) -> list[tuple[int, int, np.ndarray]]:
        """(i, j, blocks): within each block, kappa_j += c kappa_i and beta_i -= c beta_j changes no rate."""
        return [
            (i, j, min(one.age_of, other.index_of, key=np.max))
            for (i, one), (j, other) in permutations(enumerate(self.terms), 2)
            if one.fixed is None
            and one.index_of.max() <= other.index_of.max()
            and other.age_of.max() <= one.age_of.max()
        ]

    @property
    def absorbers(self) -> list[Term]:
        """The terms that can take up a polynomial of one population's cohort effect."""
        return [t for t in self.terms if t.fixed is not None and t.index_of.max() == len(self.used) - 1]

    @property
    def cohort_polynomials(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each polynomial in the birth year that other terms absorb, with the level and indices that do."""
        term, found = self.cohort_term, []
        if term is None or term.fixed is None:
            return []
        centre, span = self.cohorts.mean(), len(self.cohorts)
        born = (self.years - self.data.ages[:, None] - centre) / span
        functions = np.array([t.fixed for t in self.absorbers]).reshape(-1, len(born)).T
        for degree in range(4):
            target = term.fixed[:, None] * born**degree
            level = target.mean(axis=1) * self.model.level
            indices = np.linalg.pinv(functions) @ (target - level[:, None])
            if not np.allclose(level[:, None] + functions @ indices, target, rtol=0, atol=1e-9):
                break
            found.append((((self.cohorts - centre) / span) ** degree, level, indices))
        return found

    @property
    def n_parameters(self) -> int:
        """The rank of the predictor: the parameters that meet a cell, less the invariances."""
        population, age, year = np.nonzero(self.used)

        def distinct(rows: np.ndarray, positions: np.ndarray) -> int:
            return len(np.unique(rows * (positions.max() + 1) + positions))

        count = distinct(population, age) * self.model.level
        for term in self.all_terms:
            is_cohort = term is self.cohort_term
            loaded = slice(None) if term.fixed is None else term.fixed[age] != 0
            time = self.cohort_index[age, year] if is_cohort else year
            count += distinct(term.index_of[population][loaded], time[loaded])
            if term.fixed is None:
                count += distinct(term.age_of[population], age) - (term.scale_block.max() + 1)
            if self.model.level and not (is_cohort and term.fixed is not None):
                count -= term.index_of.max() + 1
        count -= len(self.cohort_polynomials) * len(self.used)
        return int(count - sum(block.max() + 1 for _, _, block in self.mixable))
