import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def private_cache(tmp_path_factory):
    """No test sees or touches the user's downloads, or those of another file's tests."""
    os.environ["GAUSSMI_CACHE"] = str(tmp_path_factory.mktemp("cache"))
