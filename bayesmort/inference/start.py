"""Starting values: each term in turn, by least squares on the link scale."""

from typing import Any

import numpy as np

from bayesmort.models.design import Design
from bayesmort.models.likelihoods import likelihood_of

Arrays = dict[str, np.ndarray]


def fill_gaps(values: np.ndarray, known: Any) -> np.ndarray:
    """Interpolate along the last axis where values are not known."""
    filled = values.copy()
    for row in np.argwhere(known.any(axis=-1) & ~known.all(axis=-1)):
        at = np.flatnonzero(known[*row])
        filled[*row] = np.interp(np.arange(values.shape[-1]), at, values[*row][at])
    return filled


def starting_values(design: Design) -> Arrays:
    used, rest, weight = design.used, design.response, design.used.astype(float)
    if design.model.observable == "counts":
        rates = (design.response + 0.5) / design.exposure
        rest = likelihood_of(design.model).to_predictor(np.minimum(rates, 0.9))
        weight = weight * np.minimum(design.response + 0.5, 100)
    params = {}
    if design.model.level:
        level = (weight * rest).sum(axis=-1) / np.maximum(weight.sum(axis=-1), 1e-9)
        params["alpha"] = fill_gaps(level, used.any(axis=-1))
        rest = rest - params["alpha"][..., None]

    def regress(other: np.ndarray, rows: np.ndarray, axis: int) -> np.ndarray:
        pooled = np.eye(rows.max() + 1)[rows].T
        return pooled @ (weight * rest * other).sum(axis) / (pooled @ (weight * other**2).sum(axis) + 1e-9)

    for term in sorted(design.terms, key=lambda term: term.fixed is None):
        if term.fixed is None:
            _, _, courses = np.linalg.svd(np.sqrt(weight) * rest, full_matrices=False)
            kappa = courses[np.unique(term.index_of, return_index=True)[1], 0]
            kappa = kappa * np.where(kappa @ kappa[0] < 0, -1, 1)[:, None]
            for _ in range(30):
                beta = regress(kappa[term.index_of][:, None], term.age_of, 2)
                kappa = regress(beta[term.age_of][..., None], term.index_of, 1)
            params[term.age_name] = beta
        else:
            beta = term.fixed[None]
            kappa = regress(beta[..., None], term.index_of, 1)
        params[term.index_name] = kappa
        rest = rest - beta[term.age_of][..., None] * kappa[term.index_of][:, None]
    if cohort := design.cohort_term:
        params["gamma"] = np.zeros((len(used), len(design.cohorts)))
        if cohort.fixed is None:
            params[cohort.age_name] = np.ones(used.shape[:2])
    return params
