"""Tables made for the eye, counts in parts, other formats, and the checks on what was read."""

import bz2
import io
import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.lifetable import life_table
from bayesmort.readers import opening
from bayesmort.readers.spelling.labels import parse_age

AGES = np.arange(60, 90)
M = 0.01 * np.exp(0.1 * (AGES - 60))
LONG = pd.DataFrame({"age": AGES, "year": 2000, "deaths": (1000 * M).round(), "exposure": 1000.0 + AGES})
TABLE = life_table(M, AGES)
LIFE = pd.DataFrame(
    {"age": AGES, "year": 2000, "mx": M, "qx": TABLE.qx, "lx": 1e5 * TABLE.lx, "ex": TABLE.ex}
)[:-1]


def noticed(data, words):
    return any(words in notice for notice in data.notices)


@pytest.mark.parametrize(
    ("labels", "lower", "width"),
    [
        (["On 1st year", "In 1st year", "unter 1 Jahr", "Menos de 1 año", "moins d'un an", "AGELT1"], 0, 1),
        (
            ["1 bis unter 5 Jahre", "1 to under 5", "1 tot 5 jaar", "De 1 a 4 años", "1～4歳", "YEARS01-04"],
            1,
            4,
        ),
        (["fino a 4 anni", "<5", "<=4"], 0, 5),
        (
            ["99 et +", "99 Jahre und mehr", "99 -", "99+ år", "99歳以上", "99 jaar of ouder", "99+ (1)"],
            99,
            np.inf,
        ),
        (["5-Jährige", "5 ára", "5 vuotta", "5歳", "5*"], 5, np.nan),
    ],
)
def test_spellings_of_ages(labels, lower, width):
    np.testing.assert_equal([tuple(parse_age(label)) for label in labels], [(lower, width)] * len(labels))


def test_ages_that_share_their_bounds():
    data = bm.read(pd.DataFrame({"age": ["0-1", "1-5", "5-10", "10+"], "year": 2000, "m": 0.001}))
    assert list(data.age_widths) == [1, 4, 5, np.inf]


def test_the_user_maps_labels_that_we_do_not_know(write):
    path = write("sex,age,year,m\n0,newborn,2000,0.01\n0,1,2000,0.001\n1,1,2000,0.002\n1,other,2000,9\n")
    with pytest.raises(bm.DataError, match="labels={'newborn': 'AGE'}"):
        bm.read(path, labels={"0": "male", "1": "female"})
    data = bm.read(path, labels={"0": "male", "1": "female", "newborn": "0", "other": "skip"})
    assert_allclose(data.central_rates()[..., 0], [[np.nan, 0.002], [0.01, 0.001]])


def test_an_unknown_age_in_a_header_is_not_lost(write):
    path = write("year,60,61,62,63,64,65 y pico\n2000,.01,.01,.01,.01,.01,.05\n", "mx.csv")
    with pytest.raises(bm.DataError, match="stands among ages"):
        bm.read(path)
    assert bm.read(path, labels={"65 y pico": "65+"}).central_rates()[0, -1, 0] == 0.05


SEXES = {
    "side by side": "Males,,,Females,\nage,qx,,age,qx\n60,0.02,,61,0.011\n61,0.021,,60,0.01\n",
    "stacked": "Males\nage,qx\n60,0.02\n61,0.021\n\nFemales\nage,qx\n60,0.01\n61,0.011\n",
    "sections": "age,qx\nWomen,\n60,0.01\n61,0.011\nMen,\n60,0.02\n61,0.021\n",
    "outline": "sex,age,qx\nmale,,\n,60,0.02\n,61,0.021\nfemale,,\n,60,0.01\n,61,0.011\n",
    "centred": ",,Men,,,Women,\nage,qx,lx,Tx,qx,lx,Tx\n60,0.02,1,1,0.01,1,1\n61,0.021,1,1,0.011,1,1\n",
    "a title with commas": "Period Life Table, 2000, as used in the report\nExact age,Male,,Female,\n"
    ",Death probability a,Lives b,Death probability a,Lives b\n60,0.02,1,0.01,1\n61,0.021,1,0.011,1\n",
    "measures": "Age group,Sex,Element,VALUE\n"
    + "".join(
        f"0{age} {age} years,{sex},{name},{q}\n"
        for sex, both in (("1 Males", ["2.0%", "2.1%"]), ("2 Females", ["1.0%", "1.1%"]))
        for age, q in zip((60, 61), both, strict=True)
        for name in ("Death probability between age x and x+1 (qx)", "Margin of error (qx)")
    )
    + "SOURCE: the office,2001\n",
    "units below": "age,Men,Women\n,qx ‰,qx ‰\n60,20,10\n61,21,11\n",
    "broken lines": 'age,"qx\n(men)","qx\n(women)"\n60,0.02,0.01\n61,0.021,0.011\n',
    "wordy": "Age at last birthday,Probability of dying among men,Probability of dying among women\n"
    "60,0.02,0.01\n61,0.021,0.011\n",
}


@pytest.mark.parametrize("shape", SEXES)
def test_shapes_that_hold_both_sexes(shape, write):
    path = write("Life table 2000\n" + SEXES[shape])
    assert_allclose(bm.read(path).death_probabilities()[..., 0], [[0.01, 0.011], [0.02, 0.021]])
    assert bm.read(path, sex="female").death_probabilities()[0, 0, 0] == pytest.approx(0.01)


def test_regions_one_below_another(write):
    text = (
        "Death rates\n,2000,2001\nNorth,,\n60,0.01,0.02\n61,0.03,0.04\nSouth,,\n60,0.05,0.06\n61,0.07,0.08\n"
    )
    rates = bm.read(write(text)).central_rates()
    assert_allclose(rates.sel(population="South total"), [[0.05, 0.06], [0.07, 0.08]])


def test_cohort_tables_are_not_taken_for_periods(write):
    with pytest.raises(bm.DataError, match="year of birth"):
        bm.read(write("Cohort life table\nyear,age,qx\n1900,60,0.02\n"))


def test_a_sex_is_never_relabelled(write):
    path = write("age,year,risk of men,risk of women\n60,2000,0.02,0.01\n")
    with pytest.raises(bm.DataError, match="no sex female"):
        bm.read(path, columns={"q": "risk of men"}, sex="female")


def test_a_heading_outranks_a_title_and_a_title_a_name(write):
    text = "Death rates of males, 1999\nage,{}\n60,0.01\n"
    titled = bm.read(write(text.format("value"), "qx_female_2005.csv"))
    assert (titled.populations, list(titled.years), titled.central_rates().item()) == (
        ["all male"],
        [1999],
        0.01,
    )
    headed = bm.read(write(text.format("qx female 2001")))
    assert (headed.populations, list(headed.years)) == (["all female"], [2001])
    assert headed.death_probabilities().item() == 0.01


def test_a_radix_in_the_title_is_no_scale(write):
    data = bm.read(write("Life table per 100,000 births\n" + LIFE[["age", "year", "qx"]].to_csv(index=False)))
    assert_allclose(data.death_probabilities()[0, :, 0], LIFE["qx"])


@pytest.mark.parametrize(
    ("population", "exposure"),
    [
        ("Population\nage,31.12.1999,31.12.2000\n60,900,1100\n", 1000),
        ("Population on 31 December\nage,1999,2000\n60,900,1100\n", 1000),
        ("Population\nage,2000-01-01,2001-01-01\n60,900,1100\n", 1000),
        ("Population\nage,1 July 2000\n60,1000\n", 1000),
        ("Population, extracted on 1 January 2020\nage,2000\n60,1000\n", 1000),
    ],
)
def test_the_day_of_a_population(population, exposure, write):
    deaths = pd.DataFrame({"age": [60], "year": 2000, "deaths": 10})
    assert bm.read(deaths, write(population)).exposure.item() == exposure


@pytest.mark.parametrize("points", [range(2000, 2011), [2000, 2005, 2010]])
def test_periods_take_person_years_from_populations(points):
    deaths = pd.DataFrame({"age": 60, "year": ["2000-2004", "2005-2009"], "deaths": 50})
    people = pd.DataFrame(
        {"age": 60, "year": points, "january population": [100.0 * (y - 1990) for y in points]}
    )
    assert bm.read(deaths, people).exposure.values.tolist() == [[[6250, 8750]]]


def test_a_dash_among_small_counts_is_no_deaths(write):
    data = bm.read(
        write("age,year,deaths,exposure\n5,2000,-,900\n6,2000,1,900\n5,2001,-,900\n6,2001,-,900\n")
    )
    assert_allclose(data.deaths[0], [[0], [1]])  # a year of dashes is a year without data


def in_parts(name, labels, shares, exposure_shares):
    return pd.concat(
        LONG.assign(**{name: label}, deaths=LONG["deaths"] * share, exposure=LONG["exposure"] * own)
        for label, share, own in zip(labels, shares, exposure_shares, strict=True)
    )


@pytest.mark.parametrize(
    ("name", "labels", "shares", "exposure_shares", "advice"),
    [
        ("cause", "AB", [0.25, 0.75], [1, 1], "--sum-over cause"),
        ("place of death", "AB", [0.25, 0.75], [1, 1], "--sum-over 'place of death'"),
        ("marital status", "AB", [0.25, 0.75], [0.5, 0.5], "--sum-over 'marital status'"),
        ("district", "AB", [0.25, 0.75], [0.375, 0.625], "--sum-over district"),
        ("district", "AB", [0.5, 0.5], [0.5, 0.5], "--sum-over district"),
        ("district", "ABC", [0.25, 1, 0.75], [0.375, 1, 0.625], "--where 'district=B'"),
        ("cause", ["Flu", "All cancers"], [0.25, 0.75], [1, 1], "--sum-over cause"),
        ("cause", ["Flu", "All causes"], [0.25, 1], [1, 1], "--where 'cause=All causes'"),
    ],
)
def test_parts_of_a_count_are_summed_once(name, labels, shares, exposure_shares, advice):
    frame = in_parts(name, labels, shares, exposure_shares)
    data = bm.read(frame, sum_over=name)
    assert_allclose([data.deaths[0, :, 0], data.exposure[0, :, 0]], LONG[["deaths", "exposure"]].T)
    with pytest.raises(bm.DataError, match="Duplicate cell") as caught:
        bm.read(frame)
    assert advice in caught.value.with_flags
    assert ("--where" in caught.value.with_flags) == ("--where" in advice)


def test_summing_does_not_hide_a_duplicate_or_a_gap():
    frame = in_parts("district", "AB", [0.25, 0.75], [0.375, 0.625]).reset_index(drop=True)
    with pytest.raises(bm.DataError, match="Duplicate"):
        bm.read(pd.concat([frame, frame[:1]]), sum_over="district")
    frame.loc[0, "deaths"] = np.nan
    assert bm.read(frame, sum_over="district").observed[0, :2, 0].values.tolist() == [False, True]


@pytest.mark.parametrize(
    "frame",
    [
        LIFE[["age", "year", "mx"]].assign(mx=1e5 * LIFE["mx"]),
        LIFE.drop(columns="mx").assign(qx=1000 * LIFE["qx"]),
        LIFE.assign(mx=2 * LIFE["mx"]).drop(columns=["lx", "ex"]),
        LIFE[["age", "year", "mx"]].rename(columns={"year": "when"}),
        pd.concat(
            [in_parts("cause", "AB", [0.2, 0.8], [1, 1]).assign(variant=name) for name in ("low", "high")]
        ),
    ],
    ids=["per 100,000", "per 1,000 beside l", "m against q", "no year", "two flags"],
)
def test_every_advised_flag_gives_a_sound_table(frame, write, capsys, tmp_path):
    path, out = str(write(frame.to_csv(index=False))), str(tmp_path / "out.csv")
    assert main(["data", path]) == 2
    advice = re.search(r"--.*", capsys.readouterr().err)[0]
    for flags in advice.split(", or "):
        assert main(["data", path, "--out", out, *shlex.split(flags)]) == 0
        assert 0.009 < bm.read(out).central_rates()[0, 0, 0] < 0.021


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LONG.rename(columns={"deaths": "exposure", "exposure": "deaths"}), {}, "swapped"),
        (LIFE[["age", "year", "mx"]].assign(mx=1000 * LIFE["mx"]), {"rate_scale": 1}, "too high"),
        (LIFE[["age", "year", "mx"]], {"rate_scale": 1e5}, "too low .* `rate_scale=1`"),
        (LIFE.drop(columns="mx"), {"rate_scale": 10}, "times those of its life-table survivors"),
        (LIFE[["age", "year", "mx", "ex"]].assign(mx=3 * LIFE["mx"]), {}, "life expectancy of"),
    ],
)
def test_impossible_tables_are_refused(frame, options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read(frame, **options)


def by_sex(female, male):
    return pd.concat(
        [LONG.assign(sex=sex, deaths=LONG["deaths"] * k) for sex, k in (("f", female), ("m", male))]
    )


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (by_sex(1, 1), "same rates"),
        (by_sex(1.5, 1), "Females have higher"),
        (LONG.assign(exposure=1e6), "unusually low"),
        (LONG.assign(rate=3 * M), "times the deaths over the exposures"),
        (LONG[:5].assign(age=range(5), exposure=[5e3, 1e4, 1e4, 1e4, 1e4]), "year of birth"),
        (LONG.assign(year=2200), "projections"),
    ],
)
def test_odd_tables_get_a_notice(frame, words):
    assert noticed(bm.read(frame), words)


def test_sound_tables_get_none():
    assert (
        bm.read(LIFE).notices
        == bm.read(by_sex(1, 1.5).assign(rate=lambda f: 1e5 * f.deaths / f.exposure)).notices
        == ()
    )


@pytest.mark.parametrize("suffix", ["dta", "sav", "xport"])
def test_statistical_packages(suffix, tmp_path):
    frame = LONG.rename(columns={"exposure": "v4"}).assign(sex=2)
    labels = {} if suffix == "xport" else {"variable_value_labels": {"sex": {1: "Women", 2: "Men"}}}
    getattr(pyreadstat, f"write_{suffix}")(
        frame, tmp_path / "table", column_labels={"v4": "Person-years"}, **labels
    )
    data = bm.read(tmp_path / "table")
    assert data.populations == ["all female" if suffix == "xport" else "all male"]
    assert_allclose(data.exposure[0, :, 0], LONG["exposure"])


PC_AXIS = """CHARSET="ANSI";
TITLE="Döda och folkmängd";
STUB="kön","ålder";
HEADING="innehåll","period";
CONTVARIABLE="innehåll";
VALUES("kön")="män","kvinnor";
VALUES("ålder")="0 år","1+ "
"år";
VALUES("innehåll")="Döda","Medelfolkmängd";
VALUES("period")="2000";
DATA=
3 1000 ".." 2000
"-" 3000 4 4000;
"""


def test_pc_axis(write):
    data = bm.read(write(PC_AXIS.encode("cp1252")))
    assert_allclose(data.central_rates()[..., 0], [[0, 0.001], [0.003, np.nan]])
    with pytest.raises(bm.DataError, match="7 values for the 8 cells"):
        bm.read(write(PC_AXIS.replace(" 4000", "")))


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"%PDF-1.7", "PDF"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\x89HDF\r\n", "netCDF"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (b'{"class": "dataset"}', "JSON"),
        (b'<?xml version="1.0"?>\n<XTbML>', "XTbML"),
        (b"\x80\x04\x95", "pickle"),
    ],
)
def test_other_formats_are_named(start, name, write):
    with pytest.raises(bm.DataError, match=name):
        bm.read(write(start))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("kind", ["one", "many", "workbook", "nested"])
def test_a_zip_that_unpacks_too_far_is_refused(kind, write, monkeypatch):
    monkeypatch.setattr(bm.data.limits, "SMALL_UNPACKED_BYTES", 100_000)
    table = LONG.to_csv(index=False).encode() + b"\n" * 90_000
    members = {
        "one": {"a.csv": table * 10},
        "many": {f"{n}.csv": b"0" * 99_000 for n in range(10)},
        "workbook": {"[Content_Types].xml": b"", "xl/sharedStrings.xml": b" " * 10**6},
        "nested": {f"{n}.csv.bz2": bz2.compress(table) for n in range(10)},
    }[kind]
    with pytest.raises(bm.DataError, match="200 times its size"):
        bm.read(write(zipped(members)))


def test_running_out_of_memory_is_a_clear_error(monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr(opening, "open_grids", exhausted)
    with pytest.raises(bm.DataError, match="not enough memory to read sample"):
        bm.read("sample")
