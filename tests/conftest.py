import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def real_logs():
    """The folder of the two public failure logs, which are not part of the project."""
    folder = os.environ.get("SMCHAIN_REAL_LOGS")
    if not folder:
        pytest.skip("SMCHAIN_REAL_LOGS does not name the folder of the real logs")
    return Path(folder).resolve()
