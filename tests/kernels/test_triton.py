"""What can be checked of the Triton kernels without a GPU."""

import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

triton = pytest.importorskip("triton")

SHARED_BYTES = {80: 163 * 1024, 90: 227 * 1024}
POINTERS = {"members": "*i32", "references": "*i32", "neighbors": "*i64"}
POINTERS |= {"offsets": "*i32", "found": "*i32", "draws": "*i32", "usable": "*i1", "active": "*i1"}
# The largest blocks that the presets launch.
LAUNCHES = {
    "window_search": ({"SHIFTS": 4096}, 8),
    "group_matrices": ({"ROWS": 64, "COLUMNS": 32}, 4),
    "group_product": ({"ROWS": 64, "COLUMNS": 32}, 8),
    "group_outer": ({"ROWS": 64, "COLUMNS": 32}, 8),
    "group_diagonal": ({"ROWS": 64, "COLUMNS": 32}, 4),
    "grid_laplacian": ({"BLOCK": 1024}, 4),
    "cg_step": ({"STAGE": 2, "BLOCK": 1024, "PARTS": 128}, 4),
    "patch_match": ({"PIXELS": 128, "FEATURES": 8, "NEIGHBOURS": 9}, 2),
    "patch_vote": ({"PIXELS": 64, "FEATURES": 8}, 8),
    "edge_distances": ({"ROWS": 64, "COLUMNS": 32}, 4),
}


def test_kernels_match_the_mathematics_in_the_interpreter():
    # Triton reads the variable when a kernel is defined, so this needs a process of its own.
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", Path(__file__).with_name("test_twins.py")],
        env=os.environ | {"TRITON_INTERPRET": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout


def triton_type(name, annotation):
    if annotation is triton.language.constexpr:
        return "constexpr"
    return {int: "i32", float: "fp32"}.get(annotation, POINTERS.get(name, "*fp32"))


@pytest.mark.parametrize("capability", SHARED_BYTES)
@pytest.mark.parametrize("name", LAUNCHES)
def test_kernels_compile_within_shared_memory_and_registers_without_tf32(
    name, capability, tmp_path
):
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    kernel = importlib.import_module(f"cure_kernels.{name}.gpu").kernel
    constants, warps = LAUNCHES[name]
    signature = {arg: triton_type(arg, kernel.fn.__annotations__[arg]) for arg in kernel.arg_names}
    binary = triton.compile(
        ASTSource(kernel, signature, constants),
        target=GPUTarget("cuda", capability, 32),
        options={"num_warps": warps},
    )
    assert f"sm_{capability}" in binary.asm["ptx"]
    assert "tf32" not in binary.asm["ptx"]
    assert binary.metadata.shared <= SHARED_BYTES[capability]

    # Registers are spilled when the PTX is assembled, and the assembler counts them.
    (source := tmp_path / "kernel.ptx").write_text(binary.asm["ptx"])
    architecture = re.search(r"\.target (sm_\w+)", binary.asm["ptx"])[1]
    command = [triton.knobs.nvidia.ptxas.path, "-v", f"-arch={architecture}", source]
    log = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path).stderr
    assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}, log
