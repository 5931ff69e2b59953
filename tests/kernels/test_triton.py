"""What can be checked of the Triton kernels without a GPU."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.compiled import compile_kernel

pytest.importorskip("triton")

from cure_kernels.blocks_gpu import group_constants
from cure_kernels.group_sharpen.gpu import constants_for as sharpen_constants
from cure_kernels.window_search.gpu import constants_for

pytestmark = pytest.mark.slow

SHARED_BYTES = {80: 163 * 1024, 90: 227 * 1024}
# The largest blocks that the presets launch.
LAUNCHES = [
    *(("window_search", constants_for(*sizes)) for sizes in ((9, 23, 32, 0), (18, 31, 40, 0))),
    ("window_search", constants_for(9, 7, 32, 3)),
    *(
        (f"group_{name}", group_constants(*sizes))
        for name in ("matrices", "product", "outer", "diagonal")
        for sizes in ((32, 7), (40, 16))
    ),
    ("grid_laplacian", {"BLOCK": 1024}),
    ("group_sharpen", sharpen_constants(32)),
    ("thin_plate", {"BLOCK": 256}),
    ("cg_start", {"BLOCK": 1024}),
    ("cg_step", {"BLOCK": 1024, "PARTS": 128}),
    *(
        ("patch_match", {"PIXELS": pixels, "FEATURES": 8, "NEIGHBOURS": 9, "num_warps": 2})
        for pixels in (128, 256)
    ),
    ("patch_vote", {"PIXELS": 64, "FEATURES": 8, "num_warps": 8}),
    ("edge_distances", {"ROWS": 64, "COLUMNS": 32}),
]


def test_kernels_match_the_mathematics_in_the_interpreter():
    # Triton reads the variable when a kernel is defined, so this needs a process of its own.
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", Path(__file__).with_name("test_twins.py")],
        env=os.environ | {"TRITON_INTERPRET": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize("capability", SHARED_BYTES)
@pytest.mark.parametrize(("name", "constants"), LAUNCHES)
def test_kernels_compile_within_shared_memory_and_registers_without_tf32(
    name, constants, capability
):
    code = compile_kernel(name, constants, capability)
    assert f"sm_{capability}" in code.ptx
    assert "tf32" not in code.ptx
    assert code.shared_bytes <= SHARED_BYTES[capability]
    pytest.importorskip(
        "triton", "3.8", "Older compilers spill a few bytes, which only costs time."
    )
    assert code.spilled_bytes == 0
