"""Runs the command in a folder of its own for each generated example."""

import contextlib
import io
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from cure_torch._app.cli.main import main

FAST = "--quality", "fast"
seeds = st.integers(0, 2**16)


class Run(NamedTuple):
    status: int
    err: str

    def is_refused(self, advice):
        """Return whether it was refused with this advice. Any other failure fails the test."""
        assert self.status == 0 or (self.status == 2 and advice in self.err), self.err
        return self.status == 2


@contextlib.contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def cure(*arguments):
    """Run the command. An exception, which would be a traceback, fails the test."""
    with (
        warnings.catch_warnings(action="always", category=UserWarning),
        contextlib.redirect_stderr(io.StringIO()) as err,
        contextlib.redirect_stdout(io.StringIO()),
    ):
        status = main([str(argument) for argument in arguments])
    assert "report this as a bug" not in err.getvalue()
    assert not list(Path().glob(".*partial"))
    return Run(status, err.getvalue())


def cut(name, share):
    """Write a copy of a file that ends early, and return its name."""
    content = Path(name).read_bytes()
    Path(f"cut-{name}").write_bytes(content[: int(share * (len(content) - 1))])
    return f"cut-{name}"


def smooth_values(shape, seed):
    """Return values within [0, 1] that vary slowly along the last two axes."""
    generator = np.random.default_rng(seed)
    rows, columns = np.indices(shape[-2:])
    phases = generator.uniform(0, 6, (*shape[:-2], 1, 1))
    waves = np.sin(rows / 5 + phases) * np.cos(columns / 7 + phases)
    return 0.5 + 0.4 * waves + generator.uniform(-0.05, 0.05, shape)
