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


def outside_folder(variable, holding):
    """A folder of public data that are not part of the project."""
    folder = os.environ.get(variable)
    if not folder:
        pytest.skip(f"{variable} does not name the folder of {holding}")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def real_logs():
    return outside_folder("SMCHAIN_REAL_LOGS", "the real logs")


@pytest.fixture(scope="session")
def field_data():
    return outside_folder("SMCHAIN_FIELD_DATA", "the public field data")


@pytest.fixture(scope="session")
def system_models():
    return outside_folder("SMCHAIN_SYSTEM_MODELS", "the public system models")
