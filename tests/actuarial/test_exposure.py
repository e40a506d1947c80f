"""From records to cells: against a count by day, and on real records."""

import calendar
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesmort as bm
from bayesmort.actuarial import read_records

HEADER = "id,sex,date_of_birth,entry_date,exit_date,status,pension\n"
AWKWARD = [(2, 28), (2, 29), (3, 1), (1, 1), (12, 31), (1, 31), (4, 30)]


def random_day(rng, first_year, last_year):
    year = int(rng.integers(first_year, last_year + 1))
    if rng.random() < 0.4:
        return date(year, 1, 1) + timedelta(int(rng.integers(365)))
    month, day = AWKWARD[rng.integers(len(AWKWARD))]
    return date(year - year % 4 if (month, day) == (2, 29) and year != 1900 else year, month, day)


def age_on(day, born):
    return day.year - born.year - ((day.month, day.day) < (born.month, born.day))


@pytest.mark.parametrize("seed", range(6))
def test_cells_agree_with_a_count_by_day(seed):
    rng = np.random.default_rng(seed)
    first, last = random_day(rng, 1997, 1999), random_day(rng, 2004, 2005)
    rows, deaths, exposure, amounts = [], Counter(), Counter(), Counter()
    for life in range(40):
        born, sex, pension = random_day(rng, 1904, 1940), rng.choice(["female", "male"]), rng.integers(1, 99)
        days = sorted(random_day(rng, 1996, 2006) for _ in range(2 * rng.integers(1, 3)))
        for entry, leaving in zip(days[::2], days[1::2], strict=True):
            is_dead = rng.random() < 0.6 and (entry, leaving) == tuple(days[-2:])
            rows.append([life, sex, born, entry, leaving, "dead" if is_dead else "left", pension])
            if is_dead and first <= leaving <= last:
                deaths[sex, age_on(leaving, born), leaving.year] += 1
            for day in (entry + timedelta(n) for n in range((leaving - entry).days)):
                if first <= day <= last:
                    cell, length = (sex, age_on(day, born), day.year), 1 / (365 + calendar.isleap(day.year))
                    exposure[cell] += length
                    amounts[cell] += pension * length
    records = pd.DataFrame(rows, columns=HEADER.strip().split(",")).sample(frac=1, random_state=seed)
    cells = bm.experience(records, first=first, last=last).cells.set_index(["sex", "age", "year"])
    assert cells.deaths[cells.deaths > 0].to_dict() == deaths
    assert cells.exposure.to_dict() == pytest.approx(dict.fromkeys(deaths, 0.5 / 365) | exposure)
    assert cells.amount_exposure[list(amounts)].to_dict() == pytest.approx(amounts)


def test_initial_exposure_runs_to_the_next_birthday(write):
    records = write(HEADER + "1,m,1940-07-01,2010-01-01,2010-10-01,dead,1\n")
    cells = bm.experience(records).cells.set_index("age")
    assert (365 * cells.exposure).to_dict() == pytest.approx({69: 181, 70: 92})
    assert cells.initial_exposure.to_dict() == pytest.approx({69: 181 / 365, 70: 1})


@pytest.mark.parametrize(
    "text",
    [
        "sex,dob,entry,exit,status\nf,1940.25,2000.5,2003.0,dead\n",
        "sex,born,enter,exit,event\nf,1940.25,60.25,62.75,True\n",
        "sex,entry_age,exit_age,died\nf,60.25,62.75,1\n",
        "sex,entry,exit,died\nf,723,753,yes\n",
        "sex,entry_age,follow up months,status\nf,60.25,30,Died in payment\n",
        "sex,entry_age,entry_date,date of death\nf,60.25,2000.5,2003.0\n",
    ],
)
def test_one_life_however_its_times_are_written(write, text):
    cells = bm.experience(write(text)).cells.groupby("age")[["deaths", "exposure"]].sum()
    assert cells.exposure.to_dict() == pytest.approx({60: 0.75, 61: 1, 62: 0.75})
    assert cells.deaths.tolist() == [0, 0, 1]


def test_a_date_of_death_ends_the_exposure_and_one_after_the_exit_is_not_seen(write):
    text = "id,sex,dob,entry,exit,date of death\n1,m,1940-01-01,2010-01-01,2011-03-01,2011-01-01\n"
    text += "2,m,1941-01-01,2010-01-01,2011-01-01,2012-05-01\n3,m,1942-01-01,2010-01-01,,\n"
    with pytest.warns(bm.Notice, match="deaths after the exit are not counted, in rows 3"):
        cells = bm.experience(write(text), last=2012).cells
    assert (cells.deaths.sum(), cells.exposure.sum()) == (1, pytest.approx(5, abs=0.002))


BAD = HEADER + (
    "a,m,1940-01-01,2010-01-01,2012-01-01,alive,1\n"
    "b,m,1941-01-01,2012-01-01,2010-01-01,alive,1\n"
    "a,m,1940-01-01,2011-01-01,2013-01-01,alive,1\n"
    "c,f,1942-01-01,2010-01-01,2016-02-01,dead,1\n"
    "d,f,1943-01-01,2010-01-01,2011-01-01,dead,1\n"
    "d,f,1943-01-01,2012-01-01,2013-01-01,alive,1\n"
    "e,f,1944-02-30,2010-01-01,2011-01-01,alive,1\n"
    "a,f,1945-01-01,2010-01-01,2011-01-01,alive,1\n"
)


def test_every_bad_row_is_named_at_once_and_dropped_only_on_request(write):
    faults = {3: "before its entry", 4: "overlaps", 5: "after the extract", 7: "has died", 8: "not a date"}
    with pytest.raises(bm.DataError, match="(?s)" + ".*".join(f"row {n} .*{t}" for n, t in faults.items())):
        bm.experience(write(BAD), extract="2015-12-31")
    study = bm.experience(write(BAD), extract="2015-12-31", drop_bad_rows=True)
    assert study.bad_rows.index.tolist() == list(faults)
    assert study.cells.exposure.sum() == pytest.approx(4, abs=0.002)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,entry_age,exit_age,status\nm,70,71,1\nm,70,72,0\n", r"dead=\['STATUS'\]"),
        ("sex,entry_age,exit_age,status\nm,70,71,D\nm,70,72,P\n", r"dead=\['STATUS'\]"),
        ("sex,entry_age,futime,died\nm,70,71,1\n", "years, months or days"),
        ("sex,entry,exit,status\nm,2010-01-01,2011-01-01,dead\n", "date_of_birth"),
        (HEADER + "1,m,1990-01-01,2010-01-01,2099-01-01,dead,1\n", "in the future"),
    ],
)
def test_what_could_be_read_two_ways_is_refused(write, text, message):
    with pytest.raises(bm.DataError, match=message):
        bm.experience(write(text))


def test_a_persons_policies_are_merged_with_their_pensions_added(write):
    text = (
        HEADER + "a,m,1940-01-01,2010-01-01,2013-07-02,dead,10\na,m,1940-01-01,2012-01-01,2013-07-02,dead,5\n"
    )
    with pytest.raises(bm.DataError, match="merge_duplicates=True"):
        bm.experience(write(text))
    sums = bm.experience(write(text), merge_duplicates=True).cells.select_dtypes("number").sum()
    late = 1 + 182 / 365
    assert (sums.deaths, sums.amount_deaths) == (1, 15)
    right = [2 + late, 20 + 15 * late, 200 + 225 * late]
    assert sums[["exposure", "amount_exposure", "square_exposure"]].tolist() == pytest.approx(right)


def notices_of(records, **options):
    with bm.report.page.recorded_notices() as notices:
        study = bm.experience(records, **options)
    return study, " ".join(notices)


def test_duplicates_under_other_ids_are_noticed_and_chance_agreements_are_not():
    records = bm.actuarial.sample_records(3000)
    clean, notices = notices_of(records)
    assert "duplicates" not in notices
    doubled = pd.concat([records, records[:500].assign(id=lambda rows: rows.id + "b")])
    assert "--merge-duplicates" in notices_of(doubled)[1]
    merged = bm.experience(doubled, merge_duplicates=True).cells
    assert merged.deaths.sum() == clean.cells.deaths.sum()
    assert merged.exposure.sum() == pytest.approx(clean.cells.exposure.sum(), rel=0.03)


def test_late_reporting_is_seen_in_the_last_months():
    records = bm.actuarial.sample_records(20_000)
    study, notices = notices_of(records)
    assert "reported late" not in notices
    assert study.months[["deaths", "exposure"]].sum().tolist() == pytest.approx(
        study.cells[["deaths", "exposure"]].sum().tolist()
    )
    records.loc[records.exit_date > "2012-09-30", ["exit_date", "status"]] = "2012-12-31", "alive"
    assert "Consider --to 2012-09-30" in notices_of(records)[1]


@pytest.mark.parametrize(
    ("file", "options", "deaths", "years"),
    [
        ("oldmort.rda", {}, 1971, 37824.2),
        ("DMlate.rda", {"columns": {"entry_date": "dodm"}}, 2503, 54273.27),
        ("canlifins_lives.csv.gz", {}, 1554 + 572, 62710.9 + 65024.9),
        ("channing.rda", {"columns": {"status": "cens"}, "dead": ["1"]}, 175, 37113 / 12 - 53 / 12),
    ],
)
def test_real_records(shared_data, file, options, deaths, years):
    cells = bm.experience(read_records(shared_data / "records" / file, **options), drop_bad_rows=True).cells
    assert (cells.deaths.sum(), cells.exposure.sum()) == (deaths, pytest.approx(years, abs=0.1))


def test_gompertz_of_canadian_annuitants(shared_data):
    path = shared_data / "records" / "canlifins_lives.csv.gz"
    found = bm.experience(path, model="gompertz", method="point").fit.law_parameters().estimate
    assert found.tolist() == pytest.approx([92.16, 8.11, 86.37, 9.83], abs=0.05)
    men = pd.read_csv(path).query("sex == 'male'")

    def minus_log_likelihood(parameters):
        mode, scale = parameters
        at_entry, at_exit = (np.exp((men[age] - mode) / scale) for age in ("entry_age", "exit_age"))
        return (at_exit - at_entry - men.died * np.log(at_exit / scale)).sum()

    exact = optimize.minimize(minus_log_likelihood, [85, 10], method="Nelder-Mead").x
    assert found[2:].tolist() == pytest.approx(exact, abs=0.02)


def test_gompertz_with_sex_and_region_in_sundsvall(shared_data):
    data = bm.experience(
        shared_data / "records" / "oldmort.rda", factors=["region"], model="gompertz", method="point"
    ).fit
    sexes = {label: label.split()[-1] for label in data.data.populations}
    terms = [
        bm.models.MortalityLaw(by="all"),
        bm.models.RatingFactor("sex", levels=sexes),
        *data.model.rating_factors,
    ]
    fit = bm.fit(data.model.replace(terms=terms), data.data, method="point")
    effect = np.log(fit.factor_effects().set_index("level").multiple)
    found = [effect.female - effect.male, effect.industry - effect.town, effect.rural - effect.town]
    assert found == pytest.approx([-0.190, 0.207, 0.047], abs=0.003)
