"""A model laid out on a data set: its cells, its terms, and what the data cannot identify."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.errors import DataError, ModelError, notify
from bayesmort.models.groups import assign_groups
from bayesmort.models.response import response_of
from bayesmort.models.terms import Cohort, Period

if TYPE_CHECKING:
    from bayesmort.models.model import Model

Params = dict[str, np.ndarray]
FEWEST_YEARS = 3
YOUNGEST_LINEAR_AGE = 40


@dataclass(frozen=True, eq=False)
class Term:
    """beta(x) times an index. `age_of` and `index_of` give each population's row of the two."""

    spec: Period | Cohort
    age_name: str
    index_name: str
    fixed: np.ndarray | None
    age_of: np.ndarray
    index_of: np.ndarray
    age_dim: str | None
    index_dim: str | None

    def loading(self, params: Params) -> np.ndarray:
        """The age function (..., population, age)."""
        if self.fixed is None:
            return params[self.age_name][..., self.age_of, :]
        return np.broadcast_to(self.fixed, (len(self.age_of), len(self.fixed)))


def coarser(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of two nested partitions of the populations, the one with fewer parts."""
    return first if first.max() <= second.max() else second


class Design:
    """Arrays are (population, age, year). Parameters always have a row axis, and any leading axes."""

    def __init__(self, model: "Model", data: MortalityData, quiet: bool = False) -> None:
        self.model, self.data = model, data
        self.years = data.years[1:] if model.improvement else data.years
        self._remarks: list[str] = []
        self._check_data()
        self._born = self.years - data.ages.astype(int)[:, None]
        self._choose_cells()
        born = self._born[self.used.any(axis=0)]
        self.cohorts = np.arange(born.min(), born.max() + 1)
        self.cohort_index = np.clip(self._born - self.cohorts[0], 0, len(self.cohorts) - 1)
        self.coords: dict[str, Any] = {"population": data.populations, "age": data.ages, "year": self.years}
        if model.cohort:
            self.coords["cohort"] = self.cohorts
        self._lay_out_terms()
        self._check_terms()
        self.notices = tuple(self._remarks if quiet else map(notify, self._remarks))

    def _check_data(self) -> None:
        model, data = self.model, self.data
        if not model.multipopulation:
            data.require_one_population(f"The model {model.name}")
        elif len(data.populations) < 2:
            raise DataError(
                f"{model.name} needs several populations, but the data hold only {data.populations[0]}: "
                "read more regions or both sexes, or choose a model for one population, such as lc."
            )
        if model.likelihood == "lognormal" and model.link != "log":
            raise ModelError("The lognormal likelihood needs the log link: for logit q choose gaussian.")
        if len(self.years) < (least := max(FEWEST_YEARS, len(model.period) + model.level)):
            raise DataError(
                f"{model.name} needs at least {least + model.improvement} years, but the data hold "
                f"{len(data.years)}: select more years."
            )
        if len(data.ages) < (least := len(model.period) + bool(model.cohort)):
            raise DataError(f"{model.name} needs at least {least} ages, but the data hold {len(data.ages)}.")
        if (model.cohort or model.clip_cohorts) and (np.diff(data.ages) != 1).any():
            raise DataError(
                "Cohorts need single years of age, but the data have age groups: choose a model "
                "without a cohort term, such as lc or cbd, and clip no cohorts."
            )

    def _choose_cells(self) -> None:
        model, data = self.model, self.data
        values, exposure, usable, left_out = response_of(model, data)
        self.used = usable.copy()
        if clip := model.clip_cohorts:
            self.used &= (self._born >= self._born.min() + clip) & (self._born <= self._born.max() - clip)
            if not self.used.any():
                raise ModelError(f"Clipping {clip} cohorts at each end leaves no cell: clip fewer.")
        for reason, cells in left_out.items():
            if len(found := np.argwhere(cells & self.used)):
                population, age, year = found[0]
                self._remarks.append(
                    f"Left out {len(found):,} of {cells.size:,} cells {reason} (first: "
                    f"{data.populations[population]}, age {data.ages[age]}, {self.years[year]})."
                )
                self.used &= ~cells
        self.response, self.exposure = np.where(self.used, values, 0.0), np.where(self.used, exposure, 1.0)
        self.informative = self.response > 0 if model.observable == "counts" else self.used
        for label, cells in zip(data.populations, self.informative, strict=True):
            if cells.any(axis=0).sum() < FEWEST_YEARS:
                raise DataError(
                    f"{label} has usable cells with deaths in fewer than {FEWEST_YEARS} years: "
                    "select more years or ages, or leave it out."
                )
        for name, labels, axis in (("age", data.ages, 2), ("year", self.years, 1)):
            if len(found := np.argwhere(~self.informative.any(axis=axis))):
                self._remarks.append(
                    f"No usable cell with deaths in {len(found)} {name}{'s' * (len(found) > 1)} (first: "
                    f"{data.populations[found[0, 0]]}, {name} {labels[found[0, 1]]}): "
                    f"the estimates there lean on the other {name}s."
                )

    def _lay_out_terms(self) -> None:
        model, count = self.model, len(self.used)
        rows = {"population": np.arange(count), "all": np.zeros(count, int)}
        if any("group" in (spec.age_by, spec.index_by) for spec in model.period):
            rows["group"], self.coords["group"] = assign_groups(model.groups, self.data)
            if not isinstance(model.groups, dict):
                labels = np.array(self.data.populations)
                members = (", ".join(labels[rows["group"] == g]) for g in range(len(self.coords["group"])))
                listed = "; ".join(f"{number}: {text}" for number, text in enumerate(members, 1))
                self._remarks.append(f"Groups found by clustering on life expectancy: {listed}.")
        elif model.groups is not None:
            raise ModelError(f"{model.name} has no term by group: drop the groups, or choose p-division.")

        def term(spec: Period | Cohort, names: tuple[str, str], age_by: str, index_by: str) -> Term:
            fixed = _age_function(spec, self.data.ages.astype(float))
            age_by = age_by if fixed is None else "all"
            age_dim, index_dim = (None if by == "all" else by for by in (age_by, index_by))
            return Term(spec, *names, fixed, rows[age_by], rows[index_by], age_dim, index_dim)

        suffixes = [""] if len(model.period) == 1 else map(str, range(1, len(model.period) + 1))
        self.terms = [
            term(spec, (f"beta{suffix}", f"kappa{suffix}"), spec.age_by, spec.index_by)
            for suffix, spec in zip(suffixes, model.period, strict=True)
        ]
        names = ("beta_cohort", "gamma")
        self.cohort_term = term(model.cohort, names, "population", "population") if model.cohort else None

    def _check_terms(self) -> None:
        fixed = [term for term in self.terms if term.fixed is not None]
        if fixed and np.linalg.matrix_rank(np.array([term.fixed for term in fixed])) < len(fixed):
            raise ModelError(
                f"The age functions {', '.join(term.spec.age for term in fixed)} are redundant on these "
                "ages, as one is a combination of the others: drop a term, or fit more ages."
            )
        linear = not self.model.level and not self.model.improvement and len(fixed) == len(self.terms)
        if linear and self.data.ages[0] < YOUNGEST_LINEAR_AGE:
            self._remarks.append(
                f"{self.model.name} is meant for older ages, where mortality is close to log-linear, but the "
                f"data start at age {self.data.ages[0]}: select ages from about 50, or choose lc or plat."
            )

    @property
    def all_terms(self) -> list[Term]:
        return [*self.terms, *([self.cohort_term] if self.cohort_term else [])]

    def index_grid(self, term: Term, params: Params) -> np.ndarray:
        """The term's index, broadcastable to (..., population, age, year)."""
        index = params[term.index_name][..., term.index_of, :]
        return index[..., self.cohort_index] if term is self.cohort_term else index[..., None, :]

    def predictor(self, params: Params) -> np.ndarray:
        eta = params["alpha"][..., None] if self.model.level else np.zeros(())
        for term in self.all_terms:
            eta = eta + term.loading(params)[..., None] * self.index_grid(term, params)
        return eta

    @cached_property
    def mixable(self) -> list[tuple[int, int, np.ndarray]]:
        """(i, j, block): kappa_j += c kappa_i with beta_i -= c beta_j changes no rate, one c a block."""
        return [
            (i, j, coarser(giver.age_of, taker.index_of))
            for (i, giver), (j, taker) in permutations(enumerate(self.terms), 2)
            if giver.fixed is None
            and giver.age_of.max() >= taker.age_of.max()
            and taker.index_of.max() >= giver.index_of.max()
        ]

    @cached_property
    def cohort_trends(self) -> list[tuple[np.ndarray, Params]]:
        """The powers of the birth year that other terms absorb, each with the changes that absorb it."""
        if self.cohort_term is None:
            return []
        loading = self.cohort_term.fixed
        if loading is None:
            return [(np.ones(len(self.cohorts)), {})] if self.model.level else []
        takers = [t for t in self.terms if t.fixed is not None and t.index_of.max() + 1 == len(self.used)]
        basis = np.array([term.fixed for term in takers]).reshape(len(takers), len(loading)).T
        born = (self._born - self.cohorts.mean()) / len(self.cohorts)
        trends = []
        for degree in range(len(takers) + 2):
            effect = loading[:, None] * born**degree
            changes = {"alpha": effect.mean(axis=1)} if self.model.level else {}
            rest = effect - changes["alpha"][:, None] if changes else effect
            indices = np.linalg.lstsq(basis, rest)[0]
            if np.abs(rest - basis @ indices).max() > 1e-9 * np.abs(effect).max():
                break
            changes |= {term.index_name: index for term, index in zip(takers, indices, strict=True)}
            trends.append((((self.cohorts - self.cohorts.mean()) / len(self.cohorts)) ** degree, changes))
        return trends

    @property
    def cohort_constraints(self) -> np.ndarray:
        """(constraint, cohort): the reported gamma is orthogonal to each row."""
        return np.array([trend for trend, _ in self.cohort_trends]).reshape(-1, len(self.cohorts))

    @cached_property
    def n_parameters(self) -> int:
        """The rank of the predictor on the used cells."""
        from bayesmort.models.jacobian import Jacobian

        return Jacobian(self).rank()


def _age_function(spec: Period | Cohort, ages: np.ndarray) -> np.ndarray | None:
    centred = ages - ages.mean()
    return {
        "free": None,
        "constant": np.ones_like(ages),
        "linear": centred,
        "quadratic": centred**2 - np.mean(centred**2),
        "falling": -centred,
        "young": np.maximum(-centred, 0),
        "pivot": (ages[-1] if spec.pivot is None else spec.pivot) - ages,
    }[spec.age]
