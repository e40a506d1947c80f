import os
from pathlib import Path

import pytest

import bayesmort as bm
from bayesmort.cli import main

SHARED_DATA = Path(os.environ.get("BAYESMORT_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data that is not part of the repository."""
    if not SHARED_DATA.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"the real data is absent: put it in {SHARED_DATA} or set BAYESMORT_DATA")
    return SHARED_DATA


@pytest.fixture(scope="session")
def danish_males():
    return bm.read("sample", sex="male")


@pytest.fixture(scope="session")
def point_fit(danish_males):
    return bm.fit(bm.models.lee_carter(likelihood="poisson"), danish_males, method="point")


@pytest.fixture(scope="session")
def nuts_fit(danish_males):
    return bm.fit(bm.models.lee_carter(), danish_males, seed=1, progress=False)


@pytest.fixture
def danesi_counts():
    """The counts of parameters in Table 2 of Danesi, Haberman and Millossovich that follow from the rank."""
    return {
        "p-double": 4572,
        "p-simple": 2934,
        "m-double": 3312,
        "m-simple": 1674,
        "m-division": 1375,
        "m-one": 1283,
    }


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a scratch file and return its path."""

    def run(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return run


@pytest.fixture
def hmd_text():
    """An invented HMD file for ages 0, 1 and 2+. Females count up from `start`; males have double."""

    def run(what, start, years=(2000, 2001), country="Utopia"):
        lines = [f"{country}, {what} (period 1x1), \tLast modified: 01 Jan 2020", ""]
        lines.append("  Year     Age     Female     Male     Total")
        for row, (year, age) in enumerate((year, age) for year in years for age in ("0", "1", "2+")):
            value = start + row
            lines.append(f"  {year}  {age:>6} {value:10.2f} {2 * value:10.2f} {3 * value:10.2f}")
        return "\n".join(lines) + "\n"

    return run


@pytest.fixture(scope="session")
def cases(shared_data):
    """The folder of inputs that come with their right values."""
    return shared_data.parent / "cases"


@pytest.fixture
def refusal(capsys):
    """Run a command that must exit with status 2 and print nothing on standard output; return its message."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert (status, output.out) == (2, "")
        return output.err

    return run
