import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"


@pytest.fixture(scope="session")
def real_data():
    """The folder of public sets in PhysioNet's layout."""
    if not os.environ.get("ECGNOISE_DATA"):
        pytest.skip("needs real ECGs: set ECGNOISE_DATA to a folder in PhysioNet's layout")
    return Path(os.environ["ECGNOISE_DATA"])
