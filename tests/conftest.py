import os

import pytest
from threadpoolctl import threadpool_limits

from tests.helpers import FORECASTERS

os.environ["MPLBACKEND"] = "Agg"
# The tests already run on every core. The variable is for notebooks and workers.
threadpool_limits(1)
os.environ["OMP_NUM_THREADS"] = "1"


@pytest.hookimpl(tryfirst=True)  # before -m selects by the marks
def pytest_collection_modifyitems(items):
    """The manual's pages are slow, and cannot carry a mark of their own."""
    for item in items:
        if item.nodeid.startswith("docs/"):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(params=FORECASTERS, ids=repr)
def forecaster(request):
    """Each class with its defaults, and the selector under APE."""
    return request.param.clone()
