import pytest
from old_age.known_surface import Truth

import bayesmort as bm


@pytest.fixture(scope="session")
def exact_fit():
    return bm.LinearDifference().fit(Truth().data(), "mle")
