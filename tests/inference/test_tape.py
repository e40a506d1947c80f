import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.tensor.linalg import cholesky, solve_triangular
from scipy import special

import bayesmort as bm
from bayesmort.errors import ModelError
from bayesmort.inference.tape import kernel
from bayesmort.inference.tape.builder import TapeBuilder
from bayesmort.inference.tape.target import Target

PYTHON = Mode(linker="py", optimizer=None)
WEIGHTS = np.random.default_rng(0).normal(size=(4, 3))
WIDE = np.geomspace(1e-8, 1e8, 400)


@pytest.mark.parametrize(
    ("op", "x", "function", "slope"),
    [
        (kernel.EXP, np.linspace(-700, 700, 999), np.exp, np.exp),
        (kernel.LOG, np.geomspace(1e-300, 1e300, 999), np.log, np.reciprocal),
        (kernel.LOG1P, np.append(WIDE, -WIDE[WIDE < 1]), np.log1p, lambda x: 1 / (1 + x)),
        (kernel.LGAMMA, WIDE, special.gammaln, special.digamma),
        (kernel.SOFTPLUS, np.linspace(-600, 600, 999), lambda x: np.logaddexp(0, x), special.expit),
    ],
)
def test_fast_functions_match_scipy(op, x, function, slope):
    builder = TapeBuilder(len(x))
    result = builder.apply(op, builder.inputs)
    near_roots = 1e-14 if op == kernel.LGAMMA else 0  # at 1 and 2 only an absolute error has a meaning
    np.testing.assert_allclose(builder.function_tape(result).function()(x), function(x), 1e-12, near_roots)
    np.testing.assert_allclose(builder.density_tape(result).density()(x)[1], slope(x), rtol=1e-12)


@pytest.mark.parametrize(("op", "function"), [(kernel.EXP, np.exp), (kernel.LOG, np.log)])
def test_fast_functions_at_the_edges(op, function):
    x = np.array([-np.inf, -1e4, 0.0, np.inf, np.nan])
    builder = TapeBuilder(len(x))
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(
            builder.function_tape(builder.apply(op, builder.inputs)).function()(x), function(x)
        )


@pytest.mark.parametrize("shape", [(3, 3), (37, 37), (70, 21)])
@pytest.mark.parametrize("diagonal", [0, 99])
def test_a_factor_multiplies_as_its_matrix(shape, diagonal):
    rng = np.random.default_rng(0)
    matrix = np.tril(rng.normal(size=shape), diagonal).astype(np.float32)
    x, weights = rng.normal(size=shape[1]), rng.normal(size=shape[0])
    builder = TapeBuilder(len(x))
    terms = builder.apply(kernel.MUL, builder.factor(matrix, builder.inputs), weights)
    value, gradient = builder.density_tape(terms).density()(x)
    assert value == pytest.approx(weights @ matrix @ x)
    np.testing.assert_allclose(gradient, weights @ matrix)


def priors():
    scale = pm.LogNormal("scale", 0, 1, shape=3)
    pm.StudentT("t", nu=pm.Gamma("nu", 2, 0.1), mu=pm.Uniform("u", -1, 2), sigma=scale, shape=(4, 3))
    pm.Binomial("k", 10, pm.Beta("p", 2, 3), observed=[0, 3, 10])
    pm.NegativeBinomial("n", mu=pm.HalfNormal("h", 2.1), alpha=pm.Exponential("e", 1), observed=[0, 5, 40])
    pm.ZeroSumNormal("z", shape=5)


def indexing():
    x = pm.Normal("x", shape=(4, 3))
    y = pt.inc_subtensor(x[[0, 0, 2]], x[1:] ** 2)
    y = pt.set_subtensor(y[1, :2], x[3, 1:]) + pt.inc_subtensor(pt.zeros((4, 3))[::2], x[0])
    y = pt.concatenate([y.T, WEIGHTS.T], axis=1).reshape((4, 6))[:, [5, 0, 0]]
    y = y.cumsum(axis=1) * pt.stack([x[0, 0], 2.0, x.max()]) + x.cumsum(axis=0) - x.mean(axis=0)
    pm.Potential("y", (pt.tanh(y) * WEIGHTS).sum() + x.prod(axis=1)[0] + x[WEIGHTS > 0].sum() / 3)


def functions():
    x = pm.Normal("x", shape=(4, 3))
    y = pt.switch(x > 0, pt.sqrt(abs(x)), pt.expm1(x)) + pt.switch(WEIGHTS > 0, pt.sigmoid(x), 2.0)
    y += pt.softplus(x) ** x[0] + pt.maximum(x, 0.2) ** -3 + pt.erf(x) * pt.sin(x) / (2 + pt.cos(x))
    pm.Potential("y", (y + pt.clip(x, -0.5, 0.5) * pt.arctan(x) + 2**x) * WEIGHTS)


def linear_algebra():
    x = pm.Normal("x", shape=(4, 3))
    factor = cholesky(x.T @ x + np.eye(3))
    solved = (
        solve_triangular(factor, x.T, lower=True) + solve_triangular(factor.T, x[0], lower=False)[:, None]
    )
    batched = pt.stack([x, x**2]) @ factor
    pm.Potential("y", (solved.T * WEIGHTS).sum() + pt.dot(pt.dot(x, x[1]), x[:, 0]) + pt.sin(batched).sum())
    pm.Potential("shared_left", pt.sin(factor @ pt.stack([x.T, x.T**2])) * WEIGHTS.T)
    pm.Potential("none_shared", pt.sin(pt.stack([x, x**2]) @ np.stack([WEIGHTS.T, -WEIGHTS.T])))
    square = pm.Normal("square", shape=(6, 5))
    pm.Potential("products", pt.sin(square @ square[1:]).sum())
    pm.MvNormal("m", mu=x[2], chol=factor, observed=WEIGHTS)


def tiles():
    """Enough cells to be cut into tiles, with a value that both a tile and a product need."""
    rng = np.random.default_rng(0)
    rows, columns, size = (
        pm.Normal("rows", shape=(37, 1)),
        pm.Normal("columns", shape=3),
        pm.HalfNormal("size"),
    )
    eta = rows + columns[rng.integers(3, size=23)] + rng.normal(size=(37, 23))
    bent = pt.switch(eta > 0, eta / size, pt.exp(eta))
    pm.NegativeBinomial("y", mu=pt.softplus(bent), alpha=size, observed=rng.poisson(2, (37, 23)))
    pm.Potential("z", pt.sin(eta @ eta[0]).sum() - (bent[::-1] * eta).sum())


@pytest.mark.parametrize("build", [tiles, priors, indexing, functions, linear_algebra])
def test_density_and_gradient_match_pymc(build):
    with pm.Model() as model:
        build()
    target = Target(model, {})
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    reference = pytensor.function(values, model.logp(), mode=PYTHON)
    density = target.density().density()

    def expected(point):
        return reference(*(np.asarray(point[at]) for at in target.coordinates.values()))

    for point in np.random.default_rng(1).normal(size=(2, len(target.start))):
        value, gradient = density(point)
        slopes = [
            (expected(point + step) - expected(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))
        ]
        assert value == pytest.approx(expected(point), rel=1e-7)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("lc", {"dynamics": "arima(1,1,1)"}),
        ("m7", {"likelihood": "binomial"}),
        ("li-lee", {}),
        ("adaptive", {}),
    ],
)
def test_mortality_models_match_pymc(name, options):
    data = bm.read("sample", sex=None if name == "li-lee" else "male", ages=(60, 79), years=(1998, 2012))
    model = bm.models.named(name, **options).build(data)
    target = Target(model, {})
    reference = pytensor.function(
        [model.rvs_to_values[rv] for rv in model.free_RVs], model.logp(), mode=PYTHON
    )
    density = target.density().density()
    move, step = np.random.default_rng(0).normal(size=(2, len(target.start))) * [[0.01], [1e-6]]
    point = target.start + move
    first, below, here, above = (
        reference(*(np.asarray(x[at]) for at in target.coordinates.values()))
        for x in (target.start, point - step, point, point + step)
    )
    value, gradient = density(point)
    # Up to a constant, since PyTensor takes the log of a small integer in half precision.
    assert value - density(target.start)[0] == pytest.approx(here - first, rel=1e-9)
    assert gradient @ step == pytest.approx((above - below) / 2, rel=1e-5)


def test_start_values_come_back_through_their_transforms():
    with pm.Model() as model:
        top = pm.HalfNormal("top")
        pm.Deterministic("twice", 2 * pm.Uniform("u", 0, top, shape=2))
    target = Target(model, {"top": np.array(3.0), "u": np.array([0.5, 2.5])})
    tape, shapes = target.variables(["top", "twice"])
    np.testing.assert_allclose(tape.function()(target.start), [3, 1, 5])
    assert shapes == [(), (2,)]


def test_an_unsupported_operation_is_named():
    with pm.Model() as model:
        pm.Potential("y", pt.sort(pm.Normal("x", shape=3))[0])
    with pytest.raises(ModelError, match="no instruction for Sort"):
        Target(model, {}).density()
