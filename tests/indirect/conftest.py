import pytest

import xlexis


@pytest.fixture(scope="session")
def sweden(data):
    return xlexis.read(data / "hmd" / "SWE")
