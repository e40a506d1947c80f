import contextlib
import gzip
import io
import random
import zipfile

import openpyxl
import pandas as pd
import pytest
import rdata

import bayesmort as bm
from bayesmort.data import limits

TABLE = """sex,age,year,deaths,exposure
male,0,2000,5,1000
male,1,2000,2,900
male,0,2001,4,1100
male,1,2001,1,950
"""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace(",2,", ",-2,"), r"row 3, column 'deaths': -2 is negative \(all male, age 1, 2000"),
        (TABLE + "male,0,2000,6,1000\n", "Duplicate cell all male, age 0, 2000: .*row 2.* and .*row 6"),
        (TABLE + "male,0,20190,6,1000\n", "row 6, column 'year': '20190' is not a year"),
        (TABLE + "male,0,2190,6,1000\n", "row 6.*year 2190 is more than 50 years"),
        (TABLE + "male,999,2001,6,1000\n", "row 6, column 'age'"),
        (TABLE + "male,04-Jan,2001,6,1000\n", "'04-Jan' is not an age"),
        (TABLE + ",2,2001,6,1000\n", "'' is not a sex"),
        (TABLE + "male,2,2001,6,1,000\n", "row 6 has more fields"),
        (TABLE + "male,0-4,2002,6,1000\n", "ages 0 and 0-4 overlap"),
        (TABLE.replace(",5,", ",five,"), "row 2, column 'deaths': 'five' is not a number"),
        (TABLE.replace(",5,", ",５,"), "is not a number"),
        (TABLE.replace(",", ";").replace("1000", "1.000"), "'1.000' may hold a decimal mark or a thousands"),
        (
            TABLE.replace(",", ";").replace(";5;", ";5.5;").replace(";2;", ";2,5;"),
            "does not use the decimal mark",
        ),
        (
            TABLE.replace("1000", "1.001").replace("1100", "1.101").replace("950", "2.951"),
            "thousands separator",
        ),
        (TABLE.replace(",", " ") + "male 2 2001 6", "row 6 has fewer fields"),
        (TABLE.replace("exposure", "other"), "only deaths .* Exposures are missing"),
        (TABLE.replace("year", "when"), "no years"),
        (",2000,2001\n1,5,6\n2,7,8\n", "ages or row numbers"),
        ("age,year,qx\n0,2000,4.5\n", "rate_scale="),
        (TABLE.replace("male", "män", 1).encode() + b"\xff", "row 6 is not valid UTF-8"),
        ("Table for 1980, revised 2015\nage,qx\n0,0.01\n", "no years"),
        ("", "is empty"),
        ("1,2\n3,4\n", "no header row"),
        ("<!DOCTYPE html><title>Log in</title>", "web page"),
        (gzip.compress(TABLE.encode())[:-9], "cannot be unpacked"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
    ],
    ids=lambda value: None if isinstance(value, str) and "\n" not in value else "table",
)
def test_bad_files_are_refused_with_their_place_and_cause(content, message, write):
    with pytest.raises(bm.DataError, match=message) as caught:
        bm.read(write(content))
    assert "table.csv" in str(caught.value)


def test_the_decimal_option_settles_an_ambiguous_number(write):
    assert (
        bm.read(write(TABLE.replace(",", ";").replace("1000", "1.000")), decimal=",").exposure[0, 0, 0]
        == 1000
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"deaths": "D"}}, "no column 'D'. Choose from: sex, age"),
        ({"columns": {"colour": "age"}}, "unknown role"),
        ({"where": {"sex": "x"}}, "Choose from: male"),
        ({"quantity": "births"}, "Unknown `quantity="),
        ({"quantity": "deaths"}, "use `columns=`"),
        ({"encoding": "nope"}, "Unknown `encoding="),
        ({"rate_scale": 0}, "positive"),
        ({"exposure_type": "final"}, "central or initial"),
    ],
)
def test_bad_options(options, message, write):
    with pytest.raises(bm.DataError, match=message):
        bm.read(write(TABLE), **options)


def test_mismatched_grids_are_named(write, hmd_text):
    deaths, exposure = write(hmd_text("Deaths", 1), "d.txt"), hmd_text("Exposure to risk", 1000)
    longer = write(hmd_text("Exposure to risk", 1000, years=(2000, 2001, 2002)))
    with pytest.raises(bm.DataError, match=r"2000-2002. Use matching files, or select `years=\(2000, 2001\)"):
        bm.read(deaths, longer)
    assert bm.read(deaths, longer, years=(2000, 2001)).shape == (2, 3, 2)
    with pytest.raises(bm.DataError, match=r"ages differ: only the deaths .* have 2\+"):
        bm.read(deaths, write(exposure.replace("2+", "2-4")))
    with pytest.raises(bm.DataError, match="same regions"):
        bm.read(deaths, write(exposure.replace("Utopia", "Oz")))
    with pytest.raises(bm.DataError, match="year of birth"):
        bm.read(deaths, write(exposure.replace("period", "cohort")))


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("limit", "pack"),
    [
        ("MAX_FILE_BYTES", bytes),
        ("MAX_UNPACKED_BYTES", gzip.compress),
        ("MAX_UNPACKED_BYTES", zipped),
        ("MAX_TABLE_CELLS", bytes),
        ("MAX_COLUMNS", bytes),
        ("MAX_GRID_CELLS", bytes),
    ],
)
def test_limits(limit, pack, write, monkeypatch):
    path = write(pack(TABLE.encode()))
    assert bm.read(path).shape == (1, 2, 2)
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(bm.DataError, match="limit of"):
        bm.read(path)


def test_a_compression_bomb_is_refused_before_it_is_unpacked(write):
    with pytest.raises(bm.DataError, match="200 times its size"):
        bm.read(write(gzip.compress(bytes(10**7)) * 1000))


def test_a_stray_far_cell_in_a_workbook_allocates_nothing(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(bm.DataError, match="1,000,000 rows x 16,384 columns"):
        bm.read(tmp_path / "far.xlsx")


SPLINTERS = [
    *(bytes([byte]) for byte in b'\n\r\t ,;."-+:0159\0\xff'),
    *"1e999 20190 Total Y_OPEN age year female qx 1-4 inf ٣".encode().split(),
]  # fmt: skip


def fuzz_seeds(hmd_text, folder):
    frame = pd.read_csv(io.StringIO(TABLE))
    frame.to_excel(folder / "seed.xlsx", index=False)
    rdata.write_rda(folder / "seed.rda", {"table": frame.drop(columns="sex")}, compression=None)
    texts = [
        TABLE,
        TABLE.replace(",", ";").replace("950", "1.950,5"),
        hmd_text("Death rates", 1).replace("(period", "per 1000 (period"),
        "qx,\n,2000,2001\n0,0.1,0.2\n1-4,0.01,0.02\n5+,1,1\n",
        "year,0,1,5,10\n2000,0.1,0.01,0.01,0.02\n2001,0.1,0.01,0.01,0.02\n",
        "indic_de,sex,age,geo\\time\t2000\t2001\nDEATHRATE,F,Y_LT1,AT\t0.1 p\t:\n"
        "DEATHRATE,F,Y_OPEN,AT\t0.2\t0.3\n",
        "Year 2000\nAge,Males,,Females,\nx,lx,dx,lx,dx\n0,1000,10,1000,9\n1,990,5,991,4\n",
    ]
    packed = [zipped(TABLE), gzip.compress(TABLE.encode(), mtime=0), frame.to_parquet()]
    return [
        *map(str.encode, texts),
        *packed,
        *((folder / name).read_bytes() for name in ("seed.xlsx", "seed.rda")),
    ]


def mutated(content, chance):
    content = bytearray(content)
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(content) + 1)
        copied = content[chance.randrange(len(content) + 1) :][: chance.randint(1, 30)]
        splinter = chance.choice([b"", copied, chance.choice(SPLINTERS), chance.choice(SPLINTERS)])
        content[start : start + chance.choice([0, 1, len(splinter), 6])] = splinter
    return bytes(content)


def test_fuzzed_files_raise_only_data_errors(write, hmd_text, tmp_path):
    chance, survivors = random.Random(0), 0
    for seed in fuzz_seeds(hmd_text, tmp_path):
        for _ in range(40):
            with contextlib.suppress(bm.DataError):
                survivors += bool(bm.read(write(mutated(seed, chance), "mx.csv")).observed.any())
    assert survivors > 20  # the mutations are mild enough to reach the later stages
