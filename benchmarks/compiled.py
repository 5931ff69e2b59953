"""What the Triton kernels compile to. This needs no GPU."""

import importlib
import re
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from benchmarks.harness import Bench, Rows

_POINTERS = {"neighbors": "*i64", "scratch": "*i64", "usable": "*i1", "active": "*i1"}
_POINTERS |= dict.fromkeys(("members", "references", "offsets", "found", "draws"), "*i32")
_INSTRUCTION = re.compile(r"/\*([0-9a-f]{4,})\*/\s+(?:@!?U?P\d\s+)?([A-Z0-9_]+)([^;]*);")


class Compiled(NamedTuple):
    """`instructions` has the address, the name and the operands of each."""

    ptx: str
    shared_bytes: int
    registers: int
    spilled_bytes: int
    instructions: list[tuple[int, str, str]]


def compile_kernel(name: str, constants: dict[str, int], capability: int = 80) -> Compiled:
    """The constants may include `num_warps` and `maxnreg`."""
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    kernel, constants = importlib.import_module(f"cure_kernels.{name}.gpu").kernel, dict(constants)
    options = {
        option: constants.pop(option) for option in ("num_warps", "maxnreg") if option in constants
    }
    kinds: dict[Any, str] = {int: "i32", float: "fp32", triton.language.constexpr: "constexpr"}
    signature = {
        argument: kinds.get(kernel.fn.__annotations__[argument], _POINTERS.get(argument, "*fp32"))
        for argument in kernel.arg_names
    }
    target = GPUTarget("cuda", capability, 32)
    binary = triton.compile(ASTSource(kernel, signature, constants), target=target, options=options)

    # Registers are given out when the PTX is assembled, and the assembler counts them.
    ptx, tools = binary.asm["ptx"], triton.knobs.nvidia
    with TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        architecture = re.findall(r"\.target (sm_\w+)", ptx)[0]
        log = _run(folder, tools.ptxas.path, "-v", f"-arch={architecture}", "kernel.ptx", "-o", "a")
        listing = _run(folder, tools.cuobjdump.path, "-sass", "a")
    return Compiled(
        ptx,
        binary.metadata.shared,
        int(re.findall(r"Used (\d+) registers", log)[0]),
        sum(map(int, re.findall(r"(\d+) bytes spill", log))),
        [
            (int(at, 16), opcode, rest)
            for at, opcode, rest in _INSTRUCTION.findall(listing)
            if opcode != "NOP"
        ],
    )


def _run(folder: str, *command: str) -> str:
    run = subprocess.run(command, capture_output=True, text=True, check=True, cwd=folder)
    return run.stdout + run.stderr


def inner_loops(code: Compiled) -> list[list[str]]:
    """Return the names of the instructions in each loop that holds no other."""
    jumps = [
        (int(re.findall(r"0x([0-9a-f]+)", operands)[-1], 16), at)
        for at, name, operands in code.instructions
        if name == "BRA"
    ]
    loops = [(first, last) for first, last in jumps if first < last]
    return [
        [name for at, name, _ in code.instructions if first <= at <= last]
        for first, last in loops
        if not any(first <= loop[0] and loop[1] < last for loop in loops)
    ]


def gpu_code(bench: Bench) -> Rows:
    """The kernels of `balanced`, for sm_80. The instructions are those in one thread's code."""
    from cure_kernels.blocks_gpu import group_constants
    from cure_kernels.window_search.gpu import constants_for

    kernels = {"window_search": constants_for(patch=9, radius=23, count=32, frames=0)}
    for name in ("group_matrices", "group_diagonal", "group_product"):
        kernels[name] = group_constants(size=32, patch=7)
    for name, constants in kernels.items():
        code = compile_kernel(name, constants)
        yield {
            "kernel": name,
            "threads": 32 * constants["num_warps"],
            "registers": code.registers,
            "spilled bytes": code.spilled_bytes,
            "instructions": len(code.instructions),
            "in each inner loop": " / ".join(str(len(loop)) for loop in inner_loops(code)),
        }


SECTIONS = (gpu_code,)
