"""The constants of `adaptive`: which a fit takes, and how they are learned."""

import json

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.design.design import Design
from bayesmort.errors import DataError, Notice
from bayesmort.evaluation import track_record
from bayesmort.models import Model, Outlook, Trend, adaptive, joint, learn_constants
from bayesmort.models.frame import Future
from bayesmort.models.terms.vintages import shipped

AGES = np.arange(50, 90)


def ending_in(last, step=1):
    years = last + 1 - step * np.arange(12, 0, -1)
    exposure = np.full((len(AGES), len(years)), 1e5)
    deaths = exposure * np.exp(-10 + 0.09 * AGES[:, None])
    return bm.MortalityData.from_arrays(deaths, exposure, ages=AGES, years=years, year_step=step)


@pytest.mark.parametrize(
    ("last", "step", "vintage"), [(1979, 1, 1979), (1998, 1, 1989), (2009, 5, 2009), (2024, 1, 2019)]
)
@pytest.mark.parametrize("model", [adaptive, joint])
def test_a_fit_takes_the_newest_constants_without_hindsight(model, last, step, vintage):
    smooth = model().for_data(ending_in(last, step)).smooth
    assert smooth.vintage == vintage
    assert list(smooth.improvement) == shipped()[vintage]["improvement"]
    noises = {term.name: term.noise for term in smooth.departures}
    assert all(noises[term["name"]] == term["noise"] for term in shipped()[vintage]["departures"])


def test_an_earlier_fit_is_told_of_its_hindsight():
    for last, told in ((1978, True), (1979, False)):
        data = ending_in(last)
        notices = Design(adaptive().for_data(data), data).notices
        assert any("hindsight" in notice for notice in notices) == told


def test_a_model_that_an_earlier_release_wrote_out_still_has_no_hindsight():
    written = [{**dict(term), "kind": term.kind} for term in adaptive().terms]
    assert "improvement" in written[1]
    assert adaptive().replace(terms=written).for_data(ending_in(1995)) == adaptive().for_data(ending_in(1995))


def test_a_saved_model_keeps_its_constants():
    chosen = adaptive().for_data(ending_in(1995))
    assert Model(**chosen.model_dump()).for_data(ending_in(2019)) == chosen
    assert chosen.model_dump()["terms"][1]["outlook"].keys() == Outlook.model_fields.keys()


@pytest.mark.parametrize("model", [adaptive, joint])
def test_a_track_record_refits_with_the_constants_of_its_own_time(model):
    data = bm.read("sample", sex="female,male" if model is joint else "male", ages=(65, 99))
    assert model().for_data(data).reopened() == model()
    record = track_record(bm.fit(model(), data, method="point"), 5, progress=False)
    assert record.refit.model.smooth.vintage == 1999


def test_constants_that_the_user_changed_are_not_replaced():
    smooth = adaptive().smooth
    common, *others = smooth.departures
    changes = {
        "improvement": (-0.01,) * 12,
        "departures": (common.model_copy(update={"noise": 0.5}), *others),
    }
    chosen = adaptive(smooth=smooth.model_copy(update=changes)).for_data(ending_in(1995)).smooth
    assert (chosen.improvement, chosen.vintage, chosen.departures[0].noise) == ((-0.01,) * 12, None, 0.5)


def test_a_written_model_leaves_to_the_data_only_what_it_does_not_give():
    data, table = ending_in(1995), json.loads(adaptive().model_dump_json())
    usual = adaptive().for_data(data)
    assert Model(**table).for_data(data) == usual == adaptive(smooth=adaptive().smooth).for_data(data)
    _, trend, common, *_ = table["terms"]
    trend["outlook"]["catch_up"], common["noise"] = 0, 0.5
    chosen = Model(**table).for_data(data).smooth
    assert (chosen.vintage, chosen.departures[0].noise) == (1989, 0.5)
    assert chosen.outlook == usual.smooth.outlook.model_copy(update={"catch_up": 0})
    assert chosen.departures[1:] == usual.smooth.departures[1:]


def test_a_given_improvement_is_the_users_own_even_if_it_equals_a_shipped_one():
    given = tuple(shipped()[2019]["improvement"])
    trend = Trend(vintage="auto", improvement=given, outlook=Outlook()).for_data(ending_in(1995))
    assert (trend.improvement, trend.vintage, trend.outlook) == (given, None, None)


def test_the_improvement_wanders_as_its_closed_form_says():
    data = ending_in(2019)
    model = adaptive().for_data(data)
    future = Future(data.time.until(2069), steps=50, paths=20000, seed=1, source="")
    course = Design(model, data).components[1].project({}, future)["trend_wander"]
    weights = (1 - 0.99 ** np.arange(1, 51)) / 0.01
    assert not course[:, :12].any()
    assert course[:, -1].std() == pytest.approx(model.smooth.wander * np.linalg.norm(weights), rel=0.02)


@pytest.fixture(scope="module")
def reference():
    """Twelve populations that improve by 2.5% a year in steps of sd 3%, and from 2000 get worse."""
    rng, years = np.random.default_rng(0), np.arange(1985, 2005)
    steps = np.where(years < 2000, -0.025, 0.2) + 0.03 * rng.standard_normal((12, 1, len(years)))
    exposure = np.full((12, len(AGES), len(years)), 1e5)
    deaths = rng.poisson(exposure * np.exp(-10 + 0.09 * AGES[:, None] + steps.cumsum(axis=-1)))
    return bm.MortalityData.from_arrays(deaths, exposure, ages=AGES, years=years, region=list("ABCDEFGHIJKL"))


def test_learning_recovers_the_constants_from_no_later_year(reference):
    learned = learn_constants(reference, until=1999)
    common = learned.departures[0]
    assert learned.vintage == 1999
    np.testing.assert_allclose(learned.improvement[6:10], -0.025, atol=0.006)
    assert np.hypot(common.noise, common.slow) * common.size[8] == pytest.approx(0.03, rel=0.15)
    assert adaptive(smooth=learned).for_data(ending_in(2019)).smooth == learned


def test_learning_says_what_it_lacks(reference):
    with pytest.raises(DataError, match="10 usable years in 1961-1990"):
        learn_constants(reference, until=1990)
    with pytest.raises(DataError, match="single ages"):
        learn_constants(reference.select(ages=(60, 70)))
    with pytest.warns(Notice, match="too narrow"):
        learn_constants(reference.select(region="A"), until=1995)
