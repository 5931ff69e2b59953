"""Chooses among a kernel's twins, and trusts a fast one only after it has matched the reference."""

import importlib
import importlib.util
import os
import warnings
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

import torch

P = ParamSpec("P")
R = TypeVar("R")


class KernelWarning(RuntimeWarning):
    """A fast kernel failed its self-test, so the slower reference does its work."""


def backend_for(device: torch.device) -> str:
    """Name the twin that suits a device: "cpu", "gpu" or "reference"."""
    if os.environ.get("CURE_KERNELS") == "reference":
        return "reference"
    if device.type == "cpu":
        return "cpu"
    if device.type == "cuda" and importlib.util.find_spec("triton") is not None:
        return "gpu" if torch.cuda.get_device_capability(device) >= (8, 0) else "reference"
    return "reference"


class Kernel(Generic[P, R]):
    """A hot loop, called like its reference. Its first argument decides the twin.

    `probe` runs a twin on a small input on a device, and returns what must agree between twins.
    If the GPU twin `adds_atomically`, torch's deterministic mode gets the reference instead.
    `backward` lets autograd follow it. That takes the first result's gradient, all results, and the
    arguments, and returns a gradient or None for each argument.
    """

    def __init__(
        self,
        reference: Callable[P, R],
        probe: Callable[[Callable[P, R], torch.device], torch.Tensor],
        adds_atomically: bool = False,
        backward: Callable[..., tuple[torch.Tensor | None, ...]] | None = None,
    ) -> None:
        self._adds_atomically, self.backward = adds_atomically, backward
        self.name = reference.__name__
        self._reference = reference
        self._probe = probe
        self._trusted: dict[tuple[str, torch.device], Callable[P, R]] = {}

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        is_followed = self.backward and torch.is_grad_enabled()
        if is_followed and any(getattr(argument, "requires_grad", False) for argument in args):
            return cast(R, _Followed.apply(self, *args))
        first = cast(torch.Tensor, args[0])
        # The fast twins are written for float32.
        backend = backend_for(first.device) if first.dtype == torch.float32 else "reference"
        must_repeat = torch.are_deterministic_algorithms_enabled()
        if backend == "gpu" and self._adds_atomically and must_repeat:
            backend = "reference"
        if (backend, first.device) not in self._trusted:
            self._trusted[backend, first.device] = self._choose(backend, first.device)
        return self._trusted[backend, first.device](*args, **kwargs)

    def twin(self, backend: str) -> Callable[P, R]:
        """Import one twin, unchecked."""
        module: Any = importlib.import_module(f"cure_kernels.{self.name}.{backend}")
        return cast(Callable[P, R], getattr(module, self.name))

    def self_test(self, backend: str, device: torch.device) -> str | None:
        """Say what is wrong with a twin on a device, or return None if it is sound."""
        try:
            found = self._probe(self.twin(backend), device)
            expected = self._probe(self._reference, device)
        except Exception as error:  # Compilers and drivers fail in ways that we cannot list.
            return f"{type(error).__name__}: {error}".splitlines()[0]
        error_share = float((found - expected).abs().max() / expected.abs().max())
        return None if error_share < 1e-4 else f"it differs from the reference by {error_share:.1e}"

    def _choose(self, backend: str, device: torch.device) -> Callable[P, R]:
        fault = None if backend == "reference" else self.self_test(backend, device)
        if fault is None:
            return self.twin(backend)
        warnings.warn(
            f"The {self.name} kernel failed its self-test on {device} ({fault}). The slower torch "
            "reference is used instead; `cure doctor` says more.",
            KernelWarning,
            stacklevel=3,
        )
        return self._reference


class _Followed(torch.autograd.Function):
    """A call of a kernel, as autograd sees it."""

    @staticmethod
    def forward(ctx: Any, kernel: Kernel[..., Any], *args: Any) -> Any:
        result = kernel(*args)
        ctx.kernel, ctx.count = kernel, len(args)
        ctx.plain = {
            n: argument for n, argument in enumerate(args) if not torch.is_tensor(argument)
        }
        tensors = [argument if torch.is_tensor(argument) else None for argument in args]
        ctx.save_for_backward(*tensors, *(result if isinstance(result, tuple) else [result]))
        return result

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor, *_: Any) -> tuple[torch.Tensor | None, ...]:
        saved = ctx.saved_tensors
        args = [ctx.plain.get(n, saved[n]) for n in range(ctx.count)]
        return None, *ctx.kernel.backward(gradient, saved[ctx.count :], *args)


def probe_values(*shape: int, device: torch.device) -> torch.Tensor:
    """Repeatable noise for a self-test, drawn without touching the global generator."""
    generator = torch.Generator().manual_seed(0)
    return torch.rand(shape, generator=generator, dtype=torch.float32, device="cpu").to(device)


def probe_members(device: torch.device) -> torch.Tensor:
    """Return five groups of 32 patches of 7 x 7, in an image of 15 x 17.

    Those are the default preset's sizes, so a GPU compiles no variant for the self-test alone.
    """
    return (probe_values(5, 32, device=device) * 9 * 11).int()
