"""Starting values for a point fit, from least squares on the scale of the predictor."""

import numpy as np

from bayesmort.models.design import Design, Params, Term, coarser
from bayesmort.models.likelihoods import likelihood_of


def _link_scale(design: Design) -> np.ndarray:
    if design.model.observable != "counts":
        return design.response
    ratio = np.where(design.response > 0, design.response, 0.5) / design.exposure
    ratio = np.minimum(ratio, 0.95)
    m = ratio / (1 - ratio / 2) if design.model.likelihood == "binomial" else ratio
    return likelihood_of(design.model).to_predictor(m)


def interpolated(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Rows with their gaps filled linearly, and their ends held level."""
    at = np.arange(values.shape[-1])
    return np.array([np.interp(at, at[k], row[k]) for row, k in zip(values, known, strict=True)])


def additive_surface(design: Design) -> np.ndarray:
    """An age effect plus a year effect: a plain guess at every cell, with or without data."""
    values, known = _link_scale(design), design.informative

    def effect(rest: np.ndarray, axis: int) -> np.ndarray:
        count = known.sum(axis=axis)
        return np.expand_dims(interpolated((rest * known).sum(axis) / np.maximum(count, 1), count > 0), axis)

    by_year = np.zeros(())
    for _ in range(3):
        by_age = effect(values - by_year, 2)
        by_year = effect(values - by_age, 1)
    return by_age + by_year


def starting_values(design: Design, guess: np.ndarray) -> Params:
    """Each term fitted to what the earlier ones leave. For a full Gaussian Lee-Carter, this is the SVD."""
    rest, params = np.where(design.informative, _link_scale(design), guess), {}
    if design.model.level:
        params["alpha"] = rest.mean(axis=-1)
        rest = rest - params["alpha"][..., None]
    for term in sorted(design.terms, key=lambda term: term.fixed is None):
        if term.fixed is None:
            params[term.age_name], params[term.index_name] = _leading_factor(term, rest)
        else:
            index = term.fixed @ rest / (term.fixed @ term.fixed)
            params[term.index_name] = np.array(
                [index[term.index_of == row].mean(axis=0) for row in np.unique(term.index_of)]
            )
        rest = rest - term.loading(params)[..., None] * design.index_grid(term, params)
    if cohort := design.cohort_term:
        params["gamma"] = np.zeros((len(rest), len(design.cohorts)))
        if cohort.fixed is None:
            params[cohort.age_name] = np.ones(rest.shape[:2])
    return params


def _leading_factor(term: Term, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    _, ages, years = rest.shape
    beta, kappa = np.zeros((term.age_of.max() + 1, ages)), np.zeros((term.index_of.max() + 1, years))
    blocks = coarser(term.age_of, term.index_of)
    for block in np.unique(blocks):
        age_rows, index_rows = (np.unique(of[blocks == block]) for of in (term.age_of, term.index_of))
        means = [
            [rest[(term.age_of == a) & (term.index_of == i)].mean(axis=0) for i in index_rows]
            for a in age_rows
        ]
        left, sizes, right = np.linalg.svd(np.block(means), full_matrices=False)
        beta[age_rows] = left[:, 0].reshape(-1, ages)
        kappa[index_rows] = sizes[0] * right[0].reshape(-1, years)
    return beta, kappa
