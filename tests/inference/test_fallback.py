import numpy as np
import nutpie.compile_pymc
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayesmort.errors import ModelError, Notice
from bayesmort.inference.compiled import CompiledTarget
from bayesmort.inference.nuts import sample_graph
from bayesmort.inference.tape import kernel
from bayesmort.inference.tape.target import Target

OBSERVED = np.array([1.2, -0.4, 2.0, 0.3])


@pytest.fixture(autouse=True)
def interpreted():
    """Spare the tests PyTensor's compilers."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def hierarchy(through):
    """A badly scaled funnel, in which `through` leaves the effects as they are."""
    with pm.Model() as model:
        scale = pm.LogNormal("scale", -7, 0.5)
        effects = pm.Normal("effects", 0, scale, shape=4)
        pm.Deterministic("seen", 1000 * effects)
        pm.Normal("y", 1000 * through(effects), 1, observed=OBSERVED)
    return model


def sorting(effects):
    return pt.sort(effects + np.arange(4)) - np.arange(4)


def check_against_quadrature(samples):
    grid = np.exp(np.linspace(-10, -4, 400))
    variance = (1000 * grid) ** 2
    weights = stats.norm.pdf(np.log(grid), -7, 0.5) * stats.norm.pdf(
        OBSERVED[:, None], 0, np.sqrt(1 + variance)
    ).prod(axis=0)
    expected = OBSERVED * np.average(variance / (1 + variance), weights=weights)
    np.testing.assert_allclose(samples.posterior["seen"].mean(["chain", "draw"]), expected, atol=0.06)
    assert samples.stats["n_steps"].mean() < 8


def test_a_graph_that_cannot_be_lowered_is_compiled_and_still_whitened():
    with pytest.warns(Notice, match="compiled in the ordinary way.*Sort"):
        samples = sample_graph(
            hierarchy(sorting), scales=["scale"], draws=400, tune=80, seed=1, progress=False
        )
    assert "ordinary way" in samples.notices[0]
    check_against_quadrature(samples)


def test_the_compiled_density_is_the_tapes():
    model, start = hierarchy(lambda x: x), {"scale": np.array(0.002)}
    lowered, compiled = Target(model, start), CompiledTarget(model, start)
    np.testing.assert_allclose(compiled.start, lowered.start)

    def transport(builder, point):
        return builder.apply(kernel.MUL, builder.apply(kernel.EXP, point), 1e-3), [point]

    point = np.random.default_rng(0).normal(size=5)
    found, expected = compiled.transported(transport)(point), lowered.density(transport).density()(point)
    assert found[0] == pytest.approx(expected[0])
    np.testing.assert_allclose(found[1], expected[1])


def test_changed_internals_of_nutpie_lead_to_its_python_interface(monkeypatch):
    monkeypatch.delattr(nutpie.compile_pymc, "CompiledPyMCModel")
    with pytest.warns(Notice, match="release of nutpie"):
        samples = sample_graph(hierarchy(lambda x: x), scales=["scale"], seed=1, progress=False)
    assert "ordinary way" in samples.notices[0]
    check_against_quadrature(samples)


def test_a_graph_without_a_gradient_is_refused():
    with pm.Model() as model:
        pm.Potential("y", pt.gammaincinv(pm.HalfNormal("x"), 0.5))
    with pytest.raises(ModelError, match="cannot compile the model and its gradient"):
        sample_graph(model, progress=False)
