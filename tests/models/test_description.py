import json

import pytest

import bayesmort as bm
from bayesmort.models import Dynamics, Model, Prior


@pytest.mark.parametrize("name", bm.models.NAMES)
def test_named_models_survive_json(name):
    model = bm.models.named(name)
    assert model.name == name
    assert Model(**json.loads(model.model_dump_json())) == model


def test_priors_print_and_are_overridden_by_name():
    model = bm.models.lee_carter(priors={"kappa_drift": Prior("Normal", mu=-0.02, sigma=0.01)})
    assert "kappa_drift ~ Normal(mu=-0.02, sigma=0.01)" in str(model)
    assert Model(**json.loads(model.model_dump_json())) == model


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"priors": {"drfit": Prior("Normal", mu=0, sigma=1)}}, "no prior 'drfit'.*kappa_drift"),
        ({"priors": {"kappa_sigma": Prior("Normal", mu=0, sigma=1)}}, "support"),
        ({"likelihood": "gamma"}, "poisson"),
        ({"dynamics": "garch"}, "arima"),
        ({"quantile": 0.9}, "quantile likelihood"),
        ({"colour": "red"}, "colour: unknown setting"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(bm.ModelError, match=cause):
        bm.models.lee_carter(**options)


def test_binomial_defaults_to_logit_but_the_link_is_free():
    assert bm.models.cbd(likelihood="binomial").link == "logit"
    assert bm.models.cbd(likelihood="binomial", link="log").link == "log"
    assert bm.models.cbd(link="logit").replace(likelihood="gaussian").link == "logit"


def test_dynamics_from_text():
    assert Dynamics.parse("correlated ARIMA(2,1,1)") == Dynamics(ar=2, ma=1, correlated=True)
    assert Dynamics.parse("ar(1)") == Dynamics(ar=1, integrated=False, drift=False)


def test_toml_composes_terms(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        '[model]\nname = "mine"\nperiod = [{age = "constant"}]\ncohort = {}\n'
        '[model.priors]\nalpha = {family = "Normal", mu = -3, sigma = 2}\n'
    )
    assert bm.models.named(path) == bm.models.apc(
        name="mine", priors={"alpha": Prior("Normal", mu=-3, sigma=2)}
    )
    path.write_text('[model]\nname = "lc"\nlink = "probit"\n')
    with pytest.raises(bm.ModelError, match="mine.toml.*link"):
        bm.models.named(path)
