"""Zero deaths that stand for deaths not recorded."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

AGES, YEARS = np.arange(60, 90), np.arange(2000, 2020)


def table(lives, unrecorded=(), seed=0):
    cells = pd.MultiIndex.from_product([AGES, YEARS], names=["age", "year"]).to_frame(index=False)
    deaths = np.random.default_rng(seed).poisson(lives * np.exp(-10.5 + 0.1 * cells.age))
    return cells.assign(deaths=np.where(cells.year.isin(unrecorded), 0, deaths), exposure=lives)


@pytest.mark.parametrize("years", [[2000, 2001, 2002], [2010], [2019]])
def test_years_that_cannot_have_had_no_deaths_are_missing(years):
    data = bm.read(table(100, years))
    assert data.years[~data.observed.values.any(axis=(0, 1))].tolist() == years
    assert any("Taken as missing" in notice and str(years[0]) in notice for notice in data.notices)


@pytest.mark.parametrize("lives", [0.05, 0.3, 1])
def test_a_tiny_population_keeps_its_years_with_no_deaths(lives):
    tables = [table(lives, seed=seed) for seed in range(5)]
    assert any((one.groupby("year").deaths.sum() == 0).any() for one in tables)
    assert all(bm.read(one).observed.all() for one in tables)


def test_municipalities_before_they_were_created(shared_data):
    path = shared_data / "regional" / "PRT_municipalities_1992-2024.csv.gz"
    data = bm.read(path, region="Odivelas,Trofa,Vizela", sex="male")
    assert (data.observed.any("age") == (data.observed.year >= 1999)).all()
