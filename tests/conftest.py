from pathlib import Path

import pytest

REFERENCE_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of third-party reference files, which the project may not redistribute."""
    if not REFERENCE_DATA.is_dir():
        pytest.skip("the third-party reference files are not in ../shared/data")
    return REFERENCE_DATA
