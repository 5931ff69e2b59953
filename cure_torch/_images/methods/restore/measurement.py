"""A user's linear operator and what it measured, as a data term."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only

from cure_torch._core.tensors import check_finite

_TOLERANCE = 1e-2  # A convolution in TF32 is linear to about 1e-3.
_POWER_STEPS = 8


class Measurement:
    """The data term |F u - y|^2, for images u of the shape of `like`, with F scaled to norm 1.

    Attributes:
        norm: What F and y were divided by.
        values: y, as one row of real numbers.
        source: F^T y.
    """

    def __init__(self, forward: Callable[[Tensor], Tensor], measured: Tensor, like: Tensor) -> None:
        if measured.is_floating_point() or measured.is_complex():
            check_finite("measured", _as_real(measured))
        self._forward = forward
        self._generator = torch.Generator().manual_seed(0)

        # The graph of one call gives the adjoint for good, since it is the same everywhere.
        with torch.enable_grad(), _OrdinaryTensors():
            self._input = self._noise_like(like).requires_grad_()
            output = self._first_call(self._input, measured)
            self._output = _as_real(output).flatten()
        self.norm = 1.0
        measured = measured.to(output.device, output.dtype)
        self.values = _as_real(measured).flatten()
        self._check_linear()

        self.norm = self._estimate_norm()
        self.values = self.values / self.norm
        self.source = self.adjoint(self.values)

    def __call__(self, u: Tensor) -> Tensor:
        """Return F u."""
        return _as_real(self._forward(u.clone())).flatten() / self.norm

    def adjoint(self, values: Tensor) -> Tensor:
        """Return F^T v."""
        (image,) = torch.autograd.grad(self._output, self._input, values, retain_graph=True)
        return image / self.norm

    def misfit(self, u: Tensor) -> float:
        """Return the norm of the residual, |F u - y|."""
        return float((self(u) - self.values).norm())

    def _first_call(self, u: Tensor, measured: Tensor) -> Tensor:
        output = self._forward(u.clone())
        if not isinstance(output, Tensor):
            raise TypeError(f"forward must return a tensor, got {type(output).__name__}")
        if output.shape != measured.shape:
            raise ValueError(
                f"forward turns the image into the shape {tuple(output.shape)}, but measured has "
                f"the shape {tuple(measured.shape)}. `start` gives the shape of the image"
            )
        if measured.is_complex() and not output.is_complex():
            raise TypeError("measured is complex, but forward returns real numbers")
        if not output.requires_grad:
            raise ValueError(
                "no gradient flows through forward, so it has no adjoint: write it in torch, "
                "without NumPy, detach or no_grad"
            )
        return output

    def _check_linear(self) -> None:
        """Try the operator on noise of both signs, at the size of 1 and at that of the data."""
        u, first = self._input.detach(), self._output.detach()
        size = max(2.0, float(self.values.abs().max()))
        other = self._noise_like(u)
        found = self(size * u - 2 * other)
        expected = size * first - 2 * self(other)
        repeats = (self(u) - first).norm() <= _TOLERANCE * first.norm()
        has_no_offset = self(0 * u).norm() <= _TOLERANCE**2 * first.norm()
        adds_up = (found - expected).norm() <= _TOLERANCE * expected.norm()
        if not (repeats and has_no_offset and adds_up):
            raise ValueError(
                "forward is not linear: F(a x + b y) must equal a F(x) + b F(y). Look in it for "
                "an offset, a clamp, an absolute value, or added noise"
            )
        if not first.any():
            raise ValueError("forward gives zero for every image, so it measures nothing")
        if abs((self.adjoint(first) * u).sum() / first.square().sum() - 1) > _TOLERANCE:
            raise ValueError("autograd gives a wrong adjoint of forward: is a part of it detached?")

    def _estimate_norm(self) -> float:
        """Estimate the norm of F by the power method, starting from a constant plus noise."""
        u = self._input.detach() + 1
        for _ in range(_POWER_STEPS):
            u = self.adjoint(self(u / u.norm()))
        return math.sqrt(float(u.norm()))

    def _noise_like(self, like: Tensor) -> Tensor:
        noise = torch.randn(like.shape, generator=self._generator, dtype=like.dtype, device="cpu")
        return noise.to(like.device)


class _OrdinaryTensors(TorchFunctionMode):
    """Copies what an operator holds from inference mode, since autograd refuses to keep that."""

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        def ordinary(tensor: Tensor) -> Tensor:
            return tensor.clone() if tensor.is_inference() else tensor

        args, kwargs = tree_map_only(Tensor, ordinary, (args, kwargs or {}))
        return function(*args, **kwargs)


def _as_real(values: Tensor) -> Tensor:
    """Return the values as real numbers, with two for each complex one."""
    return torch.view_as_real(values.resolve_conj()) if values.is_complex() else values
