import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """Other projects' real logs, traces and captures, which their licences keep out of this one."""
    default = Path(__file__).parents[2] / "shared" / "samples"
    folder = Path(os.environ.get("FANET_SAMPLES", default))
    if not folder.is_dir():
        pytest.skip("no folder of outside samples; set FANET_SAMPLES")
    return folder
