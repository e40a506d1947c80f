from importlib.resources import files

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pymort import MortXML
from scipy.stats import norm

import bayesmort as bm
from bayesmort.actuarial import read_base_tables
from bayesmort.report import write_tables
from bayesmort.surfaces.summaries import steady_quantile

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")  # pymort's own use of pandas
PUBLISHED = files("pymort") / "table_xml"


@pytest.fixture(scope="module")
def forecast(couple_fit):
    return couple_fit.forecast(2030, paths=201)


@pytest.fixture(scope="module")
def tables(forecast):
    return bm.projected_tables(forecast)


@pytest.fixture(scope="module")
def folder(tables, tmp_path_factory):
    write_tables(tables, path := tmp_path_factory.mktemp("tables"))
    return path


def grid(table, name="q", sex="male"):
    return table[table.sex == sex].pivot(index="age", columns="year", values=name)


@pytest.mark.parametrize("probability", [0.5, 0.05])
def test_q_is_that_quantile_of_the_life_tables(couple_fit, probability):
    forecast = couple_fit.forecast(2016, paths=1000)
    q = grid(bm.projected_tables(forecast, quantile=probability).q)
    assert (list(q.index), list(q.columns)) == (list(range(50, 121)), list(range(2013, 2017)))
    paths = forecast.life_table().qx.sel(population="DNK male", age=slice(119))
    below = (paths.values < q.loc[:119].values.T).mean(axis=0)
    assert np.allclose(below, probability, atol=2 * np.sqrt(probability * (1 - probability) / 1000))


def test_the_steady_quantile_of_a_random_walk_moves_nearly_as_little_as_its_mean():
    walks = np.random.default_rng(0).normal(0, 0.03, (4000, 100)).cumsum(axis=1)
    assert np.diff(np.log(steady_quantile(np.exp(walks), 0.5))).std() < 2 * 0.03 / np.sqrt(4000)
    assert np.diff(np.median(walks, axis=0)).std() > 3 * 0.03 / np.sqrt(4000)
    exact = norm.ppf((np.arange(4000) + 0.5) / 4000)
    assert np.log(steady_quantile(np.exp(exact), 0.995)) == pytest.approx(2.576, rel=0.01)


def test_the_scale_rebuilds_q(tables):
    q, scale = grid(tables.q), grid(tables.improvement, "improvement")
    assert np.allclose((1 - scale.loc[:, 2014:]).cumprod(axis=1).mul(q[2013], axis=0), q.loc[:, 2014:])
    assert (scale.loc[65] != 0).all() and (scale.loc[120] == 0).all()


def test_life_tables_of_periods_and_cohorts(couple_fit):
    central = couple_fit.forecast(2030, noise=False)
    lives = bm.projected_tables(central).life_tables.query("sex == 'female'")
    for kind in ("period", "cohort"):
        found = lives[(lives.kind == kind) & (lives.age == 65) & (lives.year <= 2030)]
        assert np.allclose(found.ex, central.life_expectancy(65, kind)[0, 0], atol=1e-4)
    born = lives.query("kind == 'cohort' and cohort == 1943")
    assert born[["age", "year", "lx"]].iloc[0].tolist() == [70, 2013, 100_000]
    assert born.dx.sum() == pytest.approx(100_000)


def test_groups_of_ages_and_years_are_graduated():
    single = bm.read("sample", sex="male", ages=(50, 94), years=(1978, 2012))
    central = bm.fit("lc", single.regroup(age_groups=5, year_groups=5), method="point").forecast(
        2032, noise=False
    )
    with pytest.warns(bm.Notice, match="interpolated"):
        q = grid(bm.projected_tables(central).q)
    assert list(q.columns) == list(range(2013, 2033))
    assert (q.loc[:94].diff().iloc[1:] > 0).all(axis=None) and (q.loc[70].diff().iloc[1:] < 0).all()
    grouped = central.life_table([2018]).qx.sel(age=[50, 70, 90]).values.ravel()
    assert np.allclose([1 - (1 - q.loc[age : age + 4, 2020]).prod() for age in (50, 70, 90)], grouped)


def test_pymort_reads_the_xtbml_and_so_does_the_base_table_reader(tables, folder):
    for name, kind in (("q", "Generational Mortality"), ("improvement", "Projection Scale")):
        read = MortXML((folder / f"{name}_dnk_male.xml").read_text(encoding="utf-8"))
        assert read.ContentClassification.ContentType == kind
        (table,) = read.Tables
        axes = [(axis.AxisName, axis.MinScaleValue, axis.MaxScaleValue) for axis in table.MetaData.AxisDefs]
        assert axes == [("Age", 50, 120), ("Year", 2013, 2030)]
        assert np.allclose(table.Values.vals.unstack(), grid(getattr(tables, name), name), rtol=0, atol=1e-12)
    for file in ("q_dnk_male.xml", "q.csv", "tables.xlsx"):
        (base,) = read_base_tables(
            folder / file, 2020, sex="male", sheet="period" if "xlsx" in file else None
        )
        assert np.allclose(base.q, grid(tables.q)[2020])


def test_the_workbook_holds_the_tables_and_names_stay_text(tmp_path):
    data = bm.read("sample", sex="male", ages=(70, 94))
    counts = data.deaths.values[0], data.exposure.values[0]
    named = bm.MortalityData.from_arrays(*counts, ages=data.ages, years=data.years, region="=1+1<&/..")
    tables = bm.projected_tables(bm.fit("lc", named, method="point").forecast(2015, paths=11))
    write_tables(tables, tmp_path)
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert book.sheetnames == ["About", "q", "improvement", "period", "cohort"]
    assert not [cell for sheet in book for row in sheet.rows for cell in row if cell.data_type == "f"]
    header, first = list(book["q"].values)[:2]
    assert header == ("region", "sex", "age", 2013, 2014, 2015) and first[:3] == ("=1+1<&/..", "total", 70)
    assert np.allclose(first[3:], tables.q.q[:3])
    assert MortXML.from_path(tmp_path / "q_1_1_total.xml").Tables[0].MetaData.Nation == "=1+1<&/.."


@pytest.mark.parametrize(
    ("number", "sheet", "position", "sex"),
    [(2581, None, 0, "male"), (3123, "2", 1, "male"), (3301, None, 1, None)],
)
def test_published_xtbml_is_read_as_pymort_reads_it(number, sheet, position, sex):
    path = PUBLISHED / f"t{number}.xml"
    theirs = MortXML(path.read_text(encoding="utf-8")).Tables[position].Values.vals
    (base,) = read_base_tables(path, 2012, sheet=sheet)
    assert (base.first_age, base.q.tolist()) == (theirs.index[0], theirs.tolist())
    assert sex in (None, base.sex)


def test_a_base_table_keeps_its_level_and_takes_the_fits_improvements(couple_fit):
    central = couple_fit.forecast(2030, noise=False)
    base = read_base_tables(PUBLISHED / "t2581.xml", 2012)
    with pytest.warns(bm.Notice, match="Left out for want of a base table: DNK female"):
        q = grid(bm.projected_tables(central, base=base).q)
    own = grid(bm.projected_tables(central, first=2012).q)
    assert np.allclose(q.loc[:119, 2012], base[0].q[:120])
    assert np.allclose((q[2030] / q[2012]).loc[50:], own[2030] / own[2012])
    assert np.allclose((q[2030] / q[2012]).loc[:50], (own[2030] / own[2012])[50])
    member = pd.DataFrame({"sex": ["male"], "age": 100, "pension": 1})
    alive = np.cumprod([1, *(1 - q.loc[100 + t, 2013 + t] for t in range(18))])
    assert bm.value(central, member, 2013, 0, base=base).figures["mean"] == pytest.approx(
        alive.sum(), rel=1e-4
    )


def test_a_short_base_table_blends_into_the_fit(couple_fit):
    central = couple_fit.forecast(2013, noise=False)
    own = grid(bm.projected_tables(central).q)[2013]
    base = read_base_tables(
        pd.DataFrame({"age": range(60, 91), "q": 0.64 * own.loc[60:90].values}), 2013, sex="m"
    )
    ratio = grid(bm.projected_tables(central, base=base).q)[2013] / own.loc[60:]
    assert np.allclose(ratio[[60, 90, 105, 120]], [0.64, 0.64, 0.8, 1])


@pytest.mark.parametrize(
    "text",
    [
        "age,male,female\n65,0.012,0.008\n66,0.0135,0.009\n",
        "Tafel\nAlter;qx Männer (‰);qx Frauen (‰)\n66;13,5;9\n65;12;8\n",
        "Year,Sex,x,lx,qx\n2020,M,65,9,0.012\n2020,M,66,8,0.0135\n2020,F,65,9,0.008\n2020,F,66,8,0.009\n",
    ],
)
def test_layouts_of_base_tables(tmp_path, text):
    (tmp_path / "base.csv").write_text(text, encoding="utf-8")
    found = {table.sex: table.q for table in read_base_tables(tmp_path / "base.csv", 2020)}
    assert np.allclose([found["male"], found["female"]], [[0.012, 0.0135], [0.008, 0.009]])


def test_national_life_tables_as_base_tables(shared_data):
    (hmd,) = read_base_tables(shared_data / "layouts" / "SVN.mltper_1x1.txt", 2015)
    assert (hmd.sex, hmd.last_age, hmd.q[-1]) == ("male", 110, 1)
    cases = shared_data.parent / "cases" / "files"
    assert read_base_tables(cases / "ssa_period_male.csv", 2015)[0].q[65] == 0.015904
    found = read_base_tables(cases / "statistik_austria_life_tables.xlsx", 2022, sheet="2022")
    at_65 = {table.sex: table.q[65] for table in found}
    assert [at_65["male"], at_65["female"]] == pytest.approx([0.0141441, 0.0071029], abs=1e-7)


@pytest.mark.parametrize(
    ("text", "year", "message"),
    [
        ("age,q\n65,0.01\n66,0.02\n", None, "with `year=`"),
        ("age,q\n65,10\n66,20\n", 2020, "rate_scale=1000"),
        ("age,q\n65,0.01\n67,0.02\n", 2020, "no q at age 66"),
        ("age,q\n65,0.01\n65,0.02\n", 2020, "age 65 twice"),
        ("age,q\n65-69,0.05\n75-79,0.15\n", 2020, "no q at age 70"),
        ("age,q\n65,0.01\n66,oops\n", 2020, "row 3, column 'q': 'oops' is not a number"),
        ("<XTbML><Table>", 2020, "not valid XTbML"),
        ((PUBLISHED / "t3135.xml").read_text(encoding="utf-8"), 2020, "Projection Scale"),
        ((PUBLISHED / "t3123.xml").read_text(encoding="utf-8"), 2020, "sheet='NUMBER'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_base_tables(tmp_path, text, year, message):
    (tmp_path / "base").write_text(text, encoding="utf-8")
    with pytest.raises(bm.DataError, match=message):
        read_base_tables(tmp_path / "base", year)
