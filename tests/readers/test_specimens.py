"""Real files from their publishers. Expected values come from each file without the readers."""

import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_allclose

import bayesmort as bm


@pytest.fixture
def layouts(shared_data):
    return shared_data / "layouts"


def hmd_column(path, column):
    table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")
    return table[column].to_numpy().reshape(table["Year"].nunique(), -1).T


def sheet(path, name):
    return pd.read_excel(path, name, header=None, engine="calamine")


@pytest.mark.parametrize("region", ["BEL", "JPN", "GBR_NP"])
def test_hmd_folder(shared_data, region):
    data = bm.read(shared_data / "hmd", region=region, sex="male")
    assert_allclose(data.deaths[0], hmd_column(shared_data / f"hmd/{region}.Deaths_1x1.txt", "Male"))
    assert_allclose(data.exposure[0], hmd_column(shared_data / f"hmd/{region}.Exposures_1x1.txt", "Male"))
    assert (data.open_age, data.select(ages=(0, 100)).open_age) == (True, False)


def test_selecting_later_equals_selecting_at_once(shared_data):
    both = bm.read(shared_data / "hmd", region="LUX,GRC")
    assert both.populations == ["LUX female", "LUX male", "GRC female", "GRC male"]
    assert both.select(region="GRC").to_frame().equals(bm.read(shared_data / "hmd", region="GRC").to_frame())


def test_hmd_deaths_with_population_come_close_to_hmd_exposures(shared_data, layouts):
    selection = {"ages": (5, 85), "years": (1921, 2015)}
    files = shared_data / "hmd/BEL.Deaths_1x1.txt", layouts / "hmd_BEL.Population_territorial_changes.txt"
    ratio = (
        bm.read(files, **selection).exposure
        / bm.read(shared_data / "hmd", region="BEL", **selection).exposure
    )
    assert abs(ratio.median(("population", "age")) - 1).max() < 0.003
    slovenia = bm.read(layouts / "SVN.Deaths_1x1.txt", layouts / "SVN.Population.txt", sex="female")
    january = hmd_column(layouts / "SVN.Population.txt", "Female")
    assert_allclose(slovenia.exposure[0], (january[:, :-1] + january[:, 1:]) / 2)


def test_hmd_life_tables_and_rates(layouts):
    data = bm.read(layouts / "SVN.fltper_1x1.txt", layouts / "SVN.mltper_1x1.txt")
    assert data.populations == ["SVN female", "SVN male"]
    assert_allclose(data.central_rates()[1], hmd_column(layouts / "SVN.mltper_1x1.txt", "mx"))
    assert_allclose(data.death_probabilities()[0, :-1], hmd_column(layouts / "SVN.fltper_1x1.txt", "qx")[:-1])
    luxembourg = layouts / "hmd_LUX.Mx_1x1.txt"
    assert_allclose(bm.read(luxembourg).central_rates()[0], hmd_column(luxembourg, "Female"))


def test_hmd_five_year_groups(layouts):
    data = bm.read(layouts / "hmd_CAN.Deaths_5x1.txt", layouts / "hmd_CAN.Mx_5x1.txt", sex="male")
    assert list(data.age_widths) == [1, 4, *[5] * 21, np.inf]
    assert_allclose(data.deaths[0], hmd_column(layouts / "hmd_CAN.Deaths_5x1.txt", "Male"))
    assert_allclose(data.central_rates()[0, :20], hmd_column(layouts / "hmd_CAN.Mx_5x1.txt", "Male")[:20])


def test_long_csv(shared_data):
    path = shared_data / "regional/australia_states.csv"
    expected = pd.read_csv(path).sort_values(["region", "sex", "year", "age"])
    assert_allclose(bm.read(path).to_frame()[["deaths", "exposure"]], expected[["deaths", "exposure"]])


def test_stmomo(shared_data, layouts):
    data, reshaped = bm.read(layouts / "r_StMoMo_EWMaleData.rda"), bm.read(shared_data / "ew_males.csv")
    assert data.populations == ["England and Wales male"]
    assert_allclose([data.deaths, data.exposure], [reshaped.deaths, reshaped.exposure])


def test_demogdata(layouts):
    data = bm.read(layouts / "r_demography_fr.mort.rda", sex="female")
    assert (data.populations, data.shape, data.open_age) == (["FRATNP female"], (1, 111, 191), True)
    assert_allclose([data.central_rates()[0, 0, 0], data.exposure[0, 0, 0]], [0.186986, 408224.19])


@pytest.mark.parametrize(
    ("file", "region"),
    [
        ("layouts/ESP_INE_abridged_1991-2020_SpainNat.rda", "Spain"),
        ("regional/ESP_regions_CvmortalityMult_SpainRegions.rda", "LaRioja"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_abridged_probabilities_in_r(shared_data, file, region):
    (table,) = rdata.read_rda(shared_data / file).values()
    data = bm.read(shared_data / file, region=region, sex="female")
    assert list(data.age_widths) == [1, 4, *[5] * 18]
    assert_allclose(data.to_frame()["q"], table.loc[table["ccaa"] == region, "qx_female"])


def test_matrices(layouts):
    path = layouts / "ITA_ISTAT_qx_bothsexes_1974-2025_matrix.csv"
    assert_allclose(bm.read(path).death_probabilities()[0], pd.read_csv(path, index_col=0))
    files = sorted(layouts.glob("matrix_age_by_year_VNM_*"))
    data = bm.read(files, region="VNM")
    assert data.populations == ["VNM male"]
    assert_allclose([data.deaths[0], data.exposure[0]], [pd.read_csv(file, index_col=0) for file in files])


def test_matrices_with_absent_and_wrong_age_labels(layouts):
    files = layouts / "ITA_qx_male_1974-2015_matrix.csv", layouts / "ITA_exposure_male_1974-2016_matrix.csv"
    data = bm.read(files, first_age=0, years=(1974, 2015))
    table = bm.lifetable.life_table(data.central_rates()[0, :100].T, range(100), sex="male")
    assert_allclose(table.qx.T[:99], pd.read_csv(files[0], sep=";")[:99])
    assert (data.exposure[0, 0, 0], data.observed[0, 100].any()) == (445318, False)


def test_insee_year_by_age_per_100000(layouts):
    path = layouts / "insee_T69_qx_year_by_age_matrix.xlsx"
    expected = sheet(path, "T69qmorth").iloc[6:64, 1:].to_numpy(float).T / 1e5
    assert_allclose(bm.read(path, sex="male").death_probabilities()[0], expected)


def test_ons(layouts):
    path = layouts / "ons_single_year_life_tables_EW_1980-2018.xls"
    data = bm.read(path)
    assert (data.populations[0], data.shape) == ("England and Wales female", (2, 101, 39))
    assert_allclose(
        data.central_rates().sel(year=1999).T, sheet(path, "1999").iloc[7:, [7, 1]].to_numpy(float)
    )


def test_istat_per_mille(layouts):
    data = bm.read(layouts / "excerpt_istat_life_table_1980.csv")
    assert (data.populations, list(data.years), data.has_counts) == (["Piemonte male"], [1980], False)
    assert data.death_probabilities()[0, 0, 0] == pytest.approx(0.01838639)


def test_cdc_wonder(layouts):
    data = bm.read(layouts / "cdc_wonder_single_age_2015-2019.txt", region="USA", sex="male")
    assert (data.deaths[0, 0, 0], data.exposure[0, 0, 0], data.open_age) == (13008, 2035134, True)
    assert data.observed[0].all("year").values.tolist() == [True] * 85 + [False] * 16


def test_statistics_sweden_agrees_with_the_file_and_with_hmd(shared_data, layouts):
    path = layouts / "scb_sweden_life_table_wide.csv"
    data = bm.read(path, sex="male", years=(2000, 2015))
    table = pd.read_csv(path, sep=";", skiprows=2, na_values="..").query("sex == 'men'")
    assert_allclose(data.deaths[0, :, 0], table["Number of death 2000"])
    assert_allclose(data.exposure[0, :, 0], table["Mean popuation 2000"])
    hmd = bm.read(shared_data / "hmd", region="SWE", sex="male", years=(2000, 2015))
    assert_allclose(data.central_rates()[0, 60:90], hmd.central_rates()[0, 60:90], rtol=0.05)


def test_un_wpp(layouts):
    tables = layouts / "un_wpp2024_life_table_complete_rowsubset.csv.gz"
    expected = pd.read_csv(tables).query("Location == 'Japan' and Time == 2021")
    assert_allclose(bm.read(tables, region="Japan").central_rates().sel(year=2021)[0], expected["mx"])
    people = pd.read_csv(layouts / "un_wpp2024_population_single_age_rowsubset.csv.gz").assign(MidPeriod=0.5)
    data = bm.read(tables, people, region="World", sex="total", years=(2019, 2019))
    assert data.exposure[0, 0, 0] == pytest.approx(136_264_402)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("SVN.Deaths_1x1.txt", "only deaths .* Exposures are missing"),
        ("SVN.Population.txt", "only 1 January population counts .* Deaths are missing"),
        ("ITA_exposure_male_1974-2016_matrix.csv", "only exposures .* Deaths are missing"),
        ("ITA_qx_male_1974-2015_matrix.csv", "no ages .* `first_age="),
        ("eurostat_demo_mlexpec_old_bulk_rowsubset.tsv", "only life expectancies"),
        ("eurostat_demo_pjan_databrowser.xlsx", "population counts for Belgium female. Deaths are missing"),
        ("excerpt_eurostat_demo_magec.tsv", "only totals .* by age"),
        ("hmd_bulk_PopName_E0per.txt", "life expectancies but no ages"),
        ("hmd_stmf_weekly_AUSstmfout.csv", "by week"),
        ("un_wpp2017_deaths_by_age_male_excel_saved.csv", "only deaths .* Exposures are missing"),
        ("un_wpp2024_population_single_age_rowsubset.csv.gz", "population counts .* Deaths are missing"),
    ],
)
def test_files_that_cannot_support_a_model_say_what_they_hold(layouts, file, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read(layouts / file)
