import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data; tests that ask for it skip where it is absent."""
    folder = os.environ.get("SDDP_HMM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SDDP_HMM_DATA does not name the public data folder")
    return Path(folder).resolve()
