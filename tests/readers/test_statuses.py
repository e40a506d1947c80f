"""Which statuses in a scheme's records are deaths, which are not, and which are asked about."""

import pytest

from bayesmort import DataError
from bayesmort.actuarial import read_records
from bayesmort.readers import examine


def records(*statuses, heading="status"):
    rows = [f"{number};m;70;7{number};{status}\n" for number, status in enumerate(statuses, 1)]
    return f"id;sex;entry_age;exit_age;{heading}\n" + "".join(rows)


def deaths(reading):
    assert reading.error is None, reading.error
    return (reading.rows["status"] == "dead").tolist()


@pytest.mark.parametrize("blank", ["", "NA"])
def test_an_empty_column_of_statuses_is_refused(write, blank):
    with pytest.raises(DataError, match="'status' is empty, so nothing says who died"):
        read_records(write(records(blank, blank)))


def test_dates_of_death_stand_in_for_empty_or_doubtful_statuses(write):
    text = "sex,dob,entry,exit,status,dod\nm,1940.5,2010.5,2012.5,,\nm,1941.5,2010.5,2012.5,{},{}\n"
    assert deaths(examine(write(text.format("", 2011.5)), "records")) == [False, True]
    assert deaths(examine(write(text.format("decesed", 2011.5)), "records")) == [False, True]
    assert "decesed may or may not" in str(examine(write(text.format("decesed", "")), "records").error)
    assert "is empty" in str(examine(write(text.format("", "")), "records").error)


MISSPELT = ["decesed", "daed", "Deid", "diseased", "deaht", "DEATHINSERVICE"]
SHORT = ["Dec'd", "DTH", "DCD", "D.I.S.", "†", "x"]
FOREIGN = ["muerto", "Mort", "gestorben", "død", "avliden", "zmarły", "умер", "死亡", "사망", "मृत", "öldü"]
PHRASES = ["passed away", "ceased", "no longer alive", "Died, no spouse", "death of spouse"]


@pytest.mark.parametrize("word", MISSPELT + SHORT + FOREIGN + PHRASES)
def test_a_word_that_may_mean_death_is_asked_about(write, word):
    file = write(records("dead", "alive", word))
    refused = examine(file, "records")
    assert f"the status {word} may or may not mean dead" in str(refused.error)
    for answer in ("dead", "alive"):
        recipe = write(str(refused.recipe).replace('= "?"', f'= "{answer}"'), "recipe.toml")
        assert deaths(examine(file, "records", recipe=recipe)) == [True, False, answer == "dead"]
    assert read_records(file, dead=[word]).spells["is_dead"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    "word",
    ["emigrated", "Surrender", "matured", "divorced", "disabled", "released", "not dead", "vivant", "W"],
)
def test_another_word_is_an_exit_alive(write, word):
    reading = examine(write(records("dead", word)), "records")
    assert deaths(reading) == [True, False]
    assert f"{word} is not" in " ".join(reading.notices)


def test_a_1_is_no_flag_of_death_beside_a_2(write):
    file = write(records(1, 2, heading="event"))
    with pytest.raises(DataError, match="the status 1 may or may not"):
        read_records(file)
    with pytest.raises(DataError, match="the status 1 may or may not"):
        read_records(file, dead=["2"])
    recipe = {"labels": {"status": {"1": "alive", "2": "dead"}}}
    assert deaths(examine(file, "records", recipe=recipe)) == [False, True]


def test_a_star_stands_for_every_other_status(write):
    file = write(records(0, 162, "", "C34"))
    recipe = {"labels": {"status": {"0": "alive", "*": "dead"}}}
    assert deaths(examine(file, "records", recipe=recipe)) == [False, True, False, True]
    with pytest.raises(DataError, match='is "dead" or "alive"'):
        read_records(file, recipe={"labels": {"status": {"*": "skip"}}})
