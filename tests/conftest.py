import os
from collections import namedtuple
from pathlib import Path

import pytest
import torch
from samples import COMPILING

from cure_torch._app.cli.main import main

ROOT = Path(__file__).parents[1]
Run = namedtuple("Run", "status out err")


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


@pytest.fixture
def cure(capsys, tmp_path, monkeypatch):
    """Run the command in a scratch folder, and return its status and output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return Run(status, out, err.replace(COMPILING, ""))  # Whichever test comes first gets it.

    return run
