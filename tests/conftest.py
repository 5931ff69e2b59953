import os
from pathlib import Path

import pytest
import torch

ROOT = Path(__file__).parents[1]


@pytest.fixture(params=["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"])
def device(request):
    """Every device of this machine, so that the same suite covers a GPU where there is one."""
    return torch.device(request.param)


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("CURE_DATA", ROOT / "../shared/data")).resolve()
    if not folder.is_dir():
        pytest.skip("the public test data is absent: set CURE_DATA to its folder")
    return folder
