import os
from pathlib import Path

import pytest

import bayesmort as bm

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
