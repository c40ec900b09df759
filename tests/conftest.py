import os

import pytest
from threadpoolctl import threadpool_limits

from tests.helpers import FORECASTERS

os.environ["MPLBACKEND"] = "Agg"
threadpool_limits(1)  # the tests already run on every core


@pytest.fixture(params=FORECASTERS, ids=repr)
def forecaster(request):
    """Each class with its defaults, and the selector under APE."""
    return request.param.clone()
