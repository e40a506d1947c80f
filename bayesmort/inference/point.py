"""Maximum likelihood for every model in the grammar."""

import warnings

import numpy as np
from threadpoolctl import ThreadpoolController

from bayesmort.errors import ConvergenceWarning, ModelError
from bayesmort.inference.start import additive_surface, interpolated, starting_values
from bayesmort.models.constraints import publish
from bayesmort.models.design import Design, Params
from bayesmort.models.jacobian import Jacobian
from bayesmort.models.likelihoods import likelihood_of

MOST_STEPS, MOST_STEPS_FOR_A_START = 1500, 60
LEAST_DAMPING, MOST_DAMPING = 1e-11, 1e6
ANCHOR_PRECISION = 0.1  # a tenth of the information in one death
COHORT_PRECISION = 100.0
_THREADS = ThreadpoolController()


def estimate(design: Design, *, match_deaths: bool = False, ridge: float = 0.0) -> Params:
    """The estimate under the published constraints, with the likelihood's extra parameter.

    `ridge` weakly shrinks age functions towards flat and cohort effects towards zero, and lets the
    search stop early: that is a start for sampling. `match_deaths` is Lee and Carter's second stage.
    """
    if match_deaths and (design.model.improvement or not design.data.has_counts):
        raise ModelError("Matching total deaths needs deaths and exposures, and a model of the rates.")
    # The matrices are small: threads only contend, and would make the last digits depend on the machine.
    with _THREADS.limit(limits=1, user_api="blas"), np.errstate(over="ignore", invalid="ignore"):
        search = _Search(design, ridge)
        tolerance = 1e-3 if ridge or design.model.likelihood == "quantile" else 1e-6
        if not search.climb(MOST_STEPS_FOR_A_START if ridge else MOST_STEPS, tolerance) and not ridge:
            message = (
                f"The point estimate of {design.model.name} was still moving after {MOST_STEPS} steps, so "
                "its terms are weakly identified on these data: rely on the posterior, or on a simpler model."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        params = publish(design, search.params)
        _interpolate_gaps(design, params)
        if match_deaths:
            _match_deaths(design, params)
        return publish(design, params)


class _Search:
    """Levenberg-Marquardt on Fisher scoring, with the linear parameters refitted after every step."""

    def __init__(self, design: Design, ridge: float) -> None:
        self.design, self.likelihood = design, likelihood_of(design.model)
        self.guess = additive_surface(design)
        self.anchor = ANCHOR_PRECISION * (_thin_cells(design) + ridge)
        self.ridge: Params = {}
        if ridge and (cohort := design.cohort_term):
            size = 1.0 if cohort.fixed is None else np.mean(cohort.fixed**2)
            self.ridge["gamma"] = np.array(ridge * COHORT_PRECISION * size)
        self.jacobians = [Jacobian(design)]
        if any(term.fixed is None for term in design.all_terms):
            self.jacobians.append(Jacobian(design, linear=True))
        self.params = starting_values(design, self.guess)
        self.damping = 1e-4

    def climb(self, most_steps: int, tolerance: float) -> bool:
        """Step until a step gains less than `tolerance`, even with the extra parameter refitted."""
        self._refit_extra()
        height, refitted = self._height(self.params), 0
        for step in range(1, most_steps + 1):
            before, height = height, self._advance(height)
            if height - before < tolerance or step >= 2 * refitted + 1:
                self._refit_extra()
                height, refitted = self._height(self.params), step
                if height - before < tolerance:
                    return True
        self._refit_extra()
        return False

    def _advance(self, height: float) -> float:
        while self.damping < MOST_DAMPING:
            trial = self.params
            try:
                for jacobian in self.jacobians:
                    trial = self._step(jacobian, trial)
                reached = self._height(trial)
            except np.linalg.LinAlgError:
                reached = -np.inf
            if reached > height:
                self.params, self.damping = trial, max(self.damping / 10, LEAST_DAMPING)
                return reached
            if height - reached < 1e-8:
                break
            self.damping *= 10
        self.damping = 1e-4
        return height

    def _cells(self, params: Params) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
        design, name = self.design, self.likelihood.extra
        extra = params[name][:, None, None] if name else None
        return design.response, design.exposure, design.predictor(params), extra

    def _height(self, params: Params) -> float:
        cells = self._cells(params)
        penalty = (self.anchor * (cells[2] - self.guess) ** 2).sum()
        penalty += sum(precision * (params[name] ** 2).sum() for name, precision in self.ridge.items())
        return float(self.likelihood.log_density(*cells)[self.design.used].sum() - penalty / 2)

    def _step(self, jacobian: Jacobian, params: Params) -> Params:
        cells = self._cells(params)
        score, weight = (np.where(self.design.used, part, 0) for part in self.likelihood.scoring(*cells))
        score += self.anchor * (self.guess - cells[2])
        return jacobian.step(params, score, weight + self.anchor, self.damping, self.ridge)

    def _refit_extra(self) -> None:
        if name := self.likelihood.extra:
            design = self.design
            rows = zip(
                design.response, design.exposure, design.predictor(self.params), design.used, strict=True
            )
            self.params[name] = np.array(
                [self.likelihood.best_extra(y[k], e[k], eta[k]) for y, e, eta, k in rows]
            )


def _thin_cells(design: Design) -> np.ndarray:
    """Cells of the ages, years and cohorts whose parameters have no finite or unique maximum."""
    known = design.informative
    free = sum(term.fixed is None for term in design.all_terms)
    thin = np.zeros(known.shape, bool)
    for axis, parameters in ((2, design.model.level + free), (1, len(design.terms))):
        count = known.sum(axis=axis, keepdims=True)
        thin |= (count <= parameters) & (count < known.shape[axis]) & (parameters > 0)
    if design.cohort_term:
        thin |= ~_cohorts_with(design, known)[:, design.cohort_index]
    return thin


def _cohorts_with(design: Design, cells: np.ndarray) -> np.ndarray:
    return np.array(
        [np.bincount(design.cohort_index[row], minlength=len(design.cohorts)) > 0 for row in cells]
    )


def _interpolate_gaps(design: Design, params: Params) -> None:
    """An index runs straight through the years, or cohorts, in which it has no usable cell."""
    for term in design.all_terms:
        seen = _cohorts_with(design, design.used) if term is design.cohort_term else design.used.any(axis=1)
        known = np.array([seen[term.index_of == row].any(axis=0) for row in np.unique(term.index_of)])
        params[term.index_name] = interpolated(params[term.index_name], known)


def _match_deaths(design: Design, params: Params) -> None:
    """Move the first index, year by year, until the fitted deaths add up to the observed."""
    likelihood, term, data = likelihood_of(design.model), design.terms[0], design.data
    extra = params[likelihood.extra][:, None, None] if likelihood.extra else None
    members = np.unique(term.index_of)[:, None] == term.index_of

    def total(values: np.ndarray) -> np.ndarray:
        return members @ np.where(design.used, values, 0).sum(axis=1)

    observed = total(data.deaths.values)
    for _ in range(100):
        expected = data.central_exposure.values * likelihood.central_rates(design.predictor(params), extra)
        gap = np.where(observed > 0, observed - total(expected), 0)
        if (np.abs(gap) <= 1e-10 * observed).all():
            return
        slope = total(expected * term.loading(params)[..., None])
        params[term.index_name] += gap / np.where(observed > 0, slope, 1)
    raise ModelError(
        f"No value of {term.index_name} matches the total deaths in every year, as its age function "
        "changes sign: fit without matching deaths."
    )
