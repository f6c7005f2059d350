import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("BAYESMORT_DATA")
    if not folder:
        pytest.skip("needs real data: set BAYESMORT_DATA to a folder that holds hmd/<CODE>/")
    return Path(folder)
