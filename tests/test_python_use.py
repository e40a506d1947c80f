"""What a user meets in Python: docstrings' examples, summaries in a notebook, and refusals."""

import doctest
import os
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import bayesmort as bm

ROOT = Path(bm.__file__).parents[1]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("bayesmort/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples_run(name):
    failed, tried = doctest.testmod(import_module(name), optionflags=doctest.ELLIPSIS)
    assert (failed, tried > 0) == (0, True)


def test_summaries_in_a_notebook_keep_text_as_text(danish_males):
    counts = danish_males.deaths.values, danish_males.exposure.values
    axes = {"ages": danish_males.ages, "years": danish_males.years}
    data = bm.MortalityData.from_arrays(*counts, **axes, region="<i>here", sex="male")
    fit = bm.fit("lc", data, method="point")
    forecast = fit.forecast(2020, paths=50)
    for shown, fact in [(data, f"{counts[0].sum():,.2f}"), (fit, f"{fit.aic:,.2f}"), (forecast, "2020")]:
        page = shown._repr_html_()
        assert fact in page and "&lt;i&gt;here" in page and "<i>" not in page
    valuation = bm.value(
        forecast, bm.actuarial.sample_members(5).assign(sex="male", spouse_share=0), 2013, 0.02
    )
    assert f"{valuation.figures['mean']:,.2f}" in valuation._repr_html_()


def test_an_unknown_option_is_refused(point_fit):
    with pytest.raises(bm.ModelError, match="nonsense"):
        point_fit.varied(nonsense=1)


def test_a_model_cannot_be_changed_through_its_priors():
    prior = bm.Prior("Normal", mu=0, sigma=0.02)
    model = bm.models.lee_carter(priors={"kappa_drift": prior})
    for mapping in (model.priors, bm.models.lee_carter().priors, prior.arguments):
        with pytest.raises(bm.ModelError, match="replace"):
            mapping["sigma"] = 1
    assert pickle.loads(pickle.dumps(model)) == model


def test_the_requested_model_is_saved(danish_males, tmp_path):
    bm.fit("adaptive", danish_males, method="point").save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.requested == bm.models.adaptive() != fit.model


def test_pymc_is_imported_with_no_home_directory(tmp_path):
    (tmp_path / "file").touch()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("XDG", "PYTENSOR"))}
    command = [sys.executable, "-c", "import bayesmort.inference.nuts, arviz"]
    found = subprocess.run(command, env=kept | {"HOME": str(tmp_path / "file" / "home")}, capture_output=True)
    assert found.returncode == 0, found.stderr
