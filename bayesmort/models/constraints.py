"""The map from any parameters to those under the published constraints, with the same rates."""

import numpy as np

from bayesmort.models.design import Design, Params, Term, coarser


def publish(design: Design, params: Params, reference: Params | None = None) -> Params:
    """Constrain a batch of draws. `reference`, published itself, settles the order and signs of factors."""
    params = dict(params)
    names = ["alpha", *(name for term in design.all_terms for name in (term.age_name, term.index_name))]
    params |= {name: np.array(params[name], float) for name in names if name in params}
    _remove_cohort_trends(design, params)
    if design.model.level:
        for term in design.terms:
            mean = params[term.index_name].mean(axis=-1, keepdims=True)
            params["alpha"] += term.loading(params) * mean[..., term.index_of, :]
            params[term.index_name] -= mean
    pairs = {(i, j) for i, j, _ in design.mixable}
    one_way = [mix for mix in design.mixable if (mix[1], mix[0]) not in pairs]
    if one_way:
        _rotate_all(design, params, None)
    for i, j, block in sorted(one_way, key=lambda mix: design.terms[mix[0]].index_of.max()):
        _orthogonalise(design.terms[i], design.terms[j], block, params)
    _rotate_all(design, params, reference)
    for term in design.all_terms:
        if term.fixed is None:
            _scale(term, params, reference)
    return params


def _remove_cohort_trends(design: Design, params: Params) -> None:
    if not design.cohort_term or not design.cohort_trends:
        return
    trends = design.cohort_constraints
    sizes = params["gamma"] @ np.linalg.pinv(trends)
    params["gamma"] -= sizes @ trends
    if design.cohort_term.fixed is None:
        params["alpha"] += design.cohort_term.loading(params) * sizes
    for degree, (_, changes) in enumerate(design.cohort_trends):
        for name, change in changes.items():
            if name == "alpha":
                params[name] += sizes[..., [degree]] * change
            else:
                rows = next(term.index_of for term in design.terms if term.index_name == name)
                params[name][..., rows, :] += sizes[..., [degree]] * change


def _block_mean(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Each population's value (..., population), replaced by the mean over its block."""
    same = block[:, None] == block
    return values @ (same / same.sum(axis=0))


def _by_row(values: np.ndarray, row_of: np.ndarray) -> np.ndarray:
    """Values (..., population, n) that agree within rows, as (..., row, n)."""
    return values[..., np.unique(row_of, return_index=True)[1], :]


def _orthogonalise(giver: Term, taker: Term, block: np.ndarray, params: Params) -> None:
    """Move the part of the taker's index that follows the giver's into the giver's age function."""
    given, taken = (params[term.index_name][..., term.index_of, :] for term in (giver, taker))
    length = _block_mean((given**2).sum(axis=-1), block)
    slope = (_block_mean((given * taken).sum(axis=-1), block) / np.where(length > 0, length, 1))[..., None]
    params[taker.index_name] -= _by_row(slope * given, taker.index_of)
    params[giver.age_name] += _by_row(slope * taker.loading(params), giver.age_of)


def _rotate_all(design: Design, params: Params, reference: Params | None) -> None:
    families: dict[tuple[int, int], list[Term]] = {}
    for term in design.terms:
        if term.fixed is None:
            families.setdefault((term.age_of.max(), term.index_of.max()), []).append(term)
    for family in families.values():
        if len(family) > 1:
            blocks = coarser(family[0].age_of, family[0].index_of)
            for block in range(blocks.max() + 1):
                _rotate(family, blocks == block, params, reference)


def _rotate(family: list[Term], members: np.ndarray, params: Params, reference: Params | None) -> None:
    """Replace interchangeable factors by the singular vectors of their sum."""
    ages = [(term.age_name, np.unique(term.age_of[members])) for term in family]
    indices = [(term.index_name, np.unique(term.index_of[members])) for term in family]

    def stacked(source: Params, places: list[tuple[str, np.ndarray]]) -> np.ndarray:
        columns = np.stack([source[name][..., rows, :] for name, rows in places], axis=-1)
        return columns.reshape(*columns.shape[:-3], -1, len(places))

    age_basis, age_part = np.linalg.qr(stacked(params, ages))
    index_basis, index_part = np.linalg.qr(stacked(params, indices))
    left, sizes, right = np.linalg.svd(age_part @ index_part.mT)
    betas, kappas = age_basis @ left, index_basis @ right.mT
    order = np.broadcast_to(np.arange(len(family)), sizes.shape)
    if reference is not None:
        order = _matched(
            np.abs((stacked(reference, ages).mT @ betas) * (stacked(reference, indices).mT @ kappas))
        )
    for columns, places in ((betas, ages), (kappas * sizes[..., None, :], indices)):
        columns = np.take_along_axis(columns, order[..., None, :], axis=-1)
        for number, (name, rows) in enumerate(places):
            params[name][..., rows, :] = columns[..., number].reshape(*columns.shape[:-2], len(rows), -1)


def _matched(likeness: np.ndarray) -> np.ndarray:
    """For each reference factor in turn, the most alike factor not yet taken."""
    order = []
    for number in range(likeness.shape[-1]):
        order.append(likeness[..., number, :].argmax(axis=-1))
        np.put_along_axis(likeness, order[-1][..., None, None], -1, axis=-1)
    return np.stack(order, axis=-1)


def _scale(term: Term, params: Params, reference: Params | None) -> None:
    beta, block = term.loading(params), coarser(term.age_of, term.index_of)
    total, absolute = (_block_mean(values.sum(axis=-1), block) for values in (beta, np.abs(beta)))
    lean = total if reference is None else _block_mean((beta * term.loading(reference)).sum(axis=-1), block)
    size = np.where(lean < 0, -absolute, absolute)
    if getattr(term.spec, "scale", "sum") == "sum":
        size = np.where(np.abs(total) > 1e-12 * absolute, total, size)
    size = np.where(size == 0, 1, size)[..., None]
    params[term.age_name] /= _by_row(size, term.age_of)
    params[term.index_name] *= _by_row(size, term.index_of)
