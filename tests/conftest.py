import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whatever source has been imported, so that its examples
# would depend on which tests a worker ran before. It has no setting for that.
providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session")
def samples():
    """Other projects' real logs, traces and captures, which their licences keep out of this one."""
    default = Path(__file__).parents[2] / "shared" / "samples"
    folder = Path(os.environ.get("FANET_SAMPLES", default))
    if not folder.is_dir():
        pytest.skip("no folder of outside samples; set FANET_SAMPLES")
    return folder
