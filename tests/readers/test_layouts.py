"""One invented table, saved in every layout and dialect, must give the same cells."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_allclose

import bayesmort as bm

DEATHS = np.array([[1200.5, 1100], [30, 0], [2500, 2600.25]])
EXPOSURE = np.array([[61234.5, 60000], [1234567, 59000], [90000, 91000.75]])
AGES, YEARS = ["98", "99", "100+"], [2000, 2001]
LONG = pd.DataFrame(
    [(age, year, DEATHS[i, j], EXPOSURE[i, j]) for j, year in enumerate(YEARS) for i, age in enumerate(AGES)],
    columns=["age", "year", "deaths", "exposure"],
)
CSV = LONG.to_csv(index=False)
BODY = CSV.split("\n", 1)[1]


def check(data):
    assert_allclose(data.deaths[0], DEATHS)
    assert_allclose(data.exposure[0], EXPOSURE)
    assert (list(data.ages), list(data.years), data.open_age) == ([98, 99, 100], YEARS, True)
    return data


def grouped(marks):
    return LONG.to_csv(
        index=False, sep=";", float_format=lambda x: f"{x:,}".translate(str.maketrans(",.", marks))
    )


def matrix(values):
    return pd.DataFrame(values, pd.Index(AGES, name="age"), YEARS)


ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
OPEN_LABELS = ("100 and over", "100 ans et plus", "100 y más años", "Y_GE100", ">=100", "100 e oltre")
DIALECTS = {
    "clean": CSV,
    **{name: ("Âge,Année,Décès,Exposition\n" + BODY).encode(name) for name in ENCODINGS},
    "italian": "ETÀ,ANNO,DECESSI,ESPOSTI\n" + BODY,
    "german": "Alter,Jahr,Sterbefälle,Personenjahre\n" + BODY,
    "spanish": "Edad,Año,Defunciones,Exposición\n" + BODY,
    "actuarial": "x,t,Dx,Ex\n" + BODY,
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "spaces": CSV.replace(",", "   "),
    "decimal commas": LONG.to_csv(index=False, sep=";", decimal=","),
    **{f"thousands {marks!r}": grouped(marks) for marks in (",.", ".,", " ,", "\u202f,", "'.")},
    "title and footer": "Deaths, by age, year\nExtracted,2020\n\n" + CSV + "\nSource: a, b, c, d, e, f\n",
    "blank rows": CSV.replace("\n", "\n,,,\n\n"),
    "repeated header": CSV + "age,year,deaths,exposure\n",
    "totals": CSV + "Total,2000,3730.5,1385801.5\nUnknown,2000,1,\n",
    "shuffled": LONG.sample(frac=1, random_state=0).iloc[:, ::-1].to_csv(),
    "row names": LONG.to_csv(sep=" ", index_label=False),
    **{label: CSV.replace("100+", label) for label in OPEN_LABELS},
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "measure column": LONG.melt(["age", "year"]).to_csv(index=False),
    "two-row header": "age,Deaths,,Exposure,\n,2000,2001,2000,2001\n"
    + pd.DataFrame(np.hstack([DEATHS, EXPOSURE]), AGES).to_csv(header=False),
    "parquet": LONG.to_parquet(),
}  # fmt: skip


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(dialect, write):
    check(bm.read(write(DIALECTS[dialect])))


def test_frames():
    check(bm.read(LONG))
    check(bm.MortalityData.from_frame(LONG.set_index(["year", "age"])))
    check(bm.read(matrix(DEATHS).rename_axis(None), matrix(EXPOSURE).T, quantity="deaths,exposure"))


def test_unlabelled_data_takes_the_labels_asked_for():
    assert bm.read(LONG, region="Fund A", sex="male").populations == ["Fund A male"]


def test_column_mapping_and_row_filter(write):
    frame = pd.concat([LONG.assign(cause="all"), LONG.assign(cause="flu", deaths=1)])
    path = write(frame.to_csv(index=False, header=["A1", "A2", "A3", "A4", "cause"]))
    columns = {"age": "A1", "year": "a2", "deaths": "A3", "exposure": "A4"}
    with pytest.raises(bm.DataError, match="where={'cause': 'all'}"):
        bm.read(path, columns=columns)
    check(bm.read(path, columns=columns, where={"cause": "all"}))


@pytest.mark.parametrize("labels", [("Femmes", "Hommes"), ("F", "M"), ("M", "H"), ("w", "m"), (2, 1)])
def test_sex_as_a_column(labels):
    frame = pd.concat([LONG.assign(sex=labels[1], deaths=1), LONG.assign(sex=labels[0])])
    assert check(bm.read(frame)).populations == ["all female", "all male"]


def test_sex_as_one_column_each(write):
    header = ["age", "year", "deaths_f", "Exposure (females)", "MaleDeaths", "exposure_m"]
    data = check(bm.read(write(LONG.assign(a=1, b=100).to_csv(index=False, header=header))))
    assert (data.central_rates().sel(population="all male") == 0.01).all()


@pytest.mark.parametrize("turn", [lambda frame: frame, lambda frame: frame.T])
def test_matrices_either_way_round_as_files_or_sheets(turn, write, tmp_path):
    deaths, exposure = turn(matrix(DEATHS)), turn(matrix(EXPOSURE))
    files = [write(deaths.to_csv(), "a.csv"), write(exposure.to_csv(), "b.csv")]
    with pytest.raises(bm.DataError, match="quantity="):
        bm.read(files)
    check(bm.read(files, quantity=["deaths", "exposure"]))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["Invented"]}).to_excel(book, sheet_name="About")
        exposure.to_excel(book, sheet_name="Exposures", startrow=2)
        deaths.to_excel(book, sheet_name="Deaths")
    check(bm.read(tmp_path / "book.xlsx"))


def test_two_long_files_in_a_folder_or_a_zip(write, tmp_path):
    write(LONG.drop(columns="deaths").to_csv(index=False), "in/a.csv")
    write(LONG.drop(columns="exposure").to_csv(index=False), "in/b.csv")
    write("Read me.", "in/README.txt")
    assert "README.txt" in check(bm.read(tmp_path / "in")).notices[0]
    with zipfile.ZipFile(tmp_path / "in.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in (tmp_path / "in").iterdir():
            archive.write(path, path.name)
    check(bm.read(tmp_path / "in.zip"))


def test_r_data_frames(tmp_path):
    frame = LONG.astype({"age": object})
    rdata.write_rda(tmp_path / "table.rda", {"mortality": frame, "version": 3})
    rdata.write_rds(tmp_path / "table.rds", frame)
    check(bm.read(tmp_path / "table.rda"))
    check(bm.read(tmp_path / "table.rds"))


def test_declared_scales_are_applied_with_a_notice():
    frame = LONG.assign(exposure=LONG["exposure"] / 1000).rename(columns={"exposure": "Exposure (thousands)"})
    assert "units of 1,000" in check(bm.read(frame)).notices[0]
    per_mille = LONG.assign(deaths=LONG["deaths"] / LONG["exposure"] * 1000)
    check(bm.read(per_mille.rename(columns={"deaths": "mx ‰"})))
    with pytest.raises(bm.DataError, match="rate_scale="):
        bm.read(per_mille.rename(columns={"deaths": "mx"}))
    check(bm.read(per_mille.rename(columns={"deaths": "mx"}), rate_scale=1000))


@pytest.mark.parametrize(
    ("columns", "method", "expected"),
    [
        ({"dx": [100, 90], "Lx": [950, 855]}, "central_rates", [100 / 950, 90 / 855]),
        ({"dx": [100, 90], "lx": [1000, 900]}, "death_probabilities", [0.1, 0.1]),
        ({"lx": [1000, 900]}, "death_probabilities", [0.1, np.nan]),
    ],
)
def test_life_table_columns_are_not_counts(columns, method, expected):
    data = bm.read(pd.DataFrame({"age": [80, 81], "year": 2000, **columns}))
    assert not data.has_counts
    assert_allclose(getattr(data, method)()[0, :, 0], expected)


@pytest.mark.parametrize(
    ("labels", "ages", "widths"),
    [
        ([0, 1, 5, 10, 15], [0, 1, 5, 10, 15], [1, 4, 5, 5, 5]),
        ([0, 1, 2, 4], [0, 1, 2, 3, 4], [1, 1, 1, 1, 1]),
        ([60, 65, 75, 80], [60, 65, 70, 75, 80], [5, 5, 5, 5, 5]),
        (["Under 1", "1 to 4", "5–9", "10+"], [0, 1, 5, 10], [1, 4, 5, np.inf]),
        (["84", "85", "86", "87+", "85+"], [84, 85, 86, 87], [1, 1, 1, np.inf]),
    ],
)
def test_age_groups_gaps_and_aggregates(labels, ages, widths):
    data = bm.read(pd.DataFrame({"age": labels, "year": 2000, "deaths": 1, "exposure": 100}))
    assert (list(data.ages), list(data.age_widths)) == (ages, widths)


def test_the_last_age_can_be_declared_open_or_closed():
    check(bm.read(LONG.replace("100+", "100"), open_age=True))
    assert list(bm.read(LONG, open_age=False).age_widths) == [1, 1, 1]


EUROSTAT = "freq,unit,sex,age,geo\\TIME_PERIOD\t2000 \t2001 \t2002 \n"


def test_eurostat_deaths_with_january_populations(write):
    deaths = {
        "TOTAL": "9\t9\t9",
        "UNK": "0\t0\t1",
        "Y1": "2 p\t2 \t1",
        "Y_LT1": "3 be\t: \t1",
        "Y_OPEN": "5\t6\t1",
    }
    people = {"Y_LT1": "100\t200\t: c", "Y1": "300\t500 e\t700", "Y_OPEN": "700\t900\t900"}
    files = [
        write(
            EUROSTAT + "".join(f"A,NR,{sex},{age},AT\t{row}\n" for sex in "FMT" for age, row in rows.items()),
            name,
        )
        for name, rows in (("estat_demo_magec.tsv", deaths), ("estat_demo_pjan.tsv", people))
    ]
    data = bm.read(files)
    assert (data.populations, list(data.age_widths)) == (["AT female", "AT male"], [1, 1, np.inf])
    assert_allclose(data.central_rates()[0], [[3 / 150, np.nan], [2 / 400, 2 / 600], [5 / 800, 6 / 900]])


def test_eurostat_open_class_is_masked_where_it_starts_earlier(write):
    rows = {"Y_LT1": "1\t1\t1", "Y1": "2\t:\t2", "Y_OPEN": "3\t5\t3", "Y2": ":\t:\t:"}
    text = EUROSTAT + "".join(f"A,NR,F,{age},AT\t{row}\n" for age, row in rows.items())
    data = bm.read(write(text), quantity="m", rate_scale=100)
    assert_allclose(data.central_rates()[0, 2], [0.03, np.nan, 0.03])


def test_eurostat_sdmx_csv(write):
    header = "DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    row = "ESTAT:{}(1.0),01/07/24,A:Annual,NR:Number,F:Females,Y_LT1:Less than 1 year,AT:Austria,{},{},p\n"
    deaths = write(header + row.format("DEMO_MAGEC", 2000, 3), "a.csv")
    people = write(header + row.format("DEMO_PJAN", 2000, 100) + row.format("DEMO_PJAN", 2001, 200), "b.csv")
    assert bm.read(deaths, people).to_frame().values.tolist() == [["AT", "female", 0, 2000, 3, 150]]


def test_an_hmd_download_gives_deaths_and_exposures_without_the_total(write, hmd_text, tmp_path):
    write(hmd_text("Deaths", 1), "UTO.Deaths_1x1.txt")
    write(hmd_text("Exposure to risk", 1000), "UTO.Exposures_1x1.txt")
    write("not opened", "UTO.Deaths_5x1.txt")
    write(hmd_text("Deaths", 1), "OZZ.Deaths_1x1.txt")
    data = bm.read(tmp_path)
    assert data.populations == ["UTO female", "UTO male"]
    assert "only deaths for OZZ" in data.notices[1]
    assert bm.read(tmp_path, region="uto", sex="total").deaths[0, 2, 1] == 18
    with pytest.raises(bm.DataError, match="Exposures are missing"):
        bm.read(tmp_path, region="OZZ")


def test_hmd_sister_titles_removed_titles_and_bulk_files(write, hmd_text):
    deaths, exposure = hmd_text("Deaths", 1, country="Nova Scotia"), hmd_text("Exposure to risk", 1000)
    untitled = exposure.split("\n", 2)[2]
    data = bm.read(write(deaths, "a.txt"), write(untitled, "Exposures_1x1.txt"), sex="male")
    assert (data.populations, data.exposure[0, 1, 0]) == (["Nova Scotia male"], 2002)
    header, *rows = untitled.splitlines()
    bulk = "\n".join(
        ["Death rates (period 1x1)", "", f"PopName {header}", *(c + r for c in ("AAA", "BBB") for r in rows)]
    )
    assert bm.read(write(bulk), region="BBB", rate_scale=1e5).central_rates()[0, 0, 0] == pytest.approx(0.01)


def test_a_territorial_change_ends_one_year_and_starts_the_next(write, hmd_text):
    population = hmd_text("Population size", 1000, years=(2000, "2001-", "2001+", 2002))
    data = bm.read(write(hmd_text("Deaths", 1), "a.txt"), write(population, "b.txt"), sex="female")
    assert data.exposure[0, 0].values.tolist() == [(1000 + 1003) / 2, (1006 + 1009) / 2]
