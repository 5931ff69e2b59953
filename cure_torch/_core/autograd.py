"""Helpers that let autograd follow the rounds of a method in little memory, and without NaN."""

from collections.abc import Callable
from typing import Any, cast

import torch
from torch import Tensor


def needs_gradient(*values: Any) -> bool:
    return torch.is_grad_enabled() and any(
        isinstance(x, Tensor) and x.requires_grad for x in values
    )


def refuse_second_derivative(*_: Any) -> Any:
    raise RuntimeError(
        "cure_torch has no second derivatives, because its backward pass is not differentiable."
    )


def recomputed(function: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    """Call a function under gradient checkpointing: the backward pass calls it again.

    Only the inputs are kept. The result comes from the same kernels, and has the same bits, with
    and without a gradient.
    """
    if needs_gradient(*inputs):
        return cast(Tensor, _Recomputed.apply(function, *inputs))
    return function(*inputs)


class _Recomputed(torch.autograd.Function):
    """A checkpoint that works under `torch.func`, which allows neither of torch's own kinds."""

    @staticmethod
    def forward(ctx: Any, function: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        ctx.function = function
        ctx.save_for_backward(*inputs)
        return function(*(tensor.detach() for tensor in inputs))

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        with torch.autocast(gradient.device.type, enabled=False):
            return None, *pull_back(ctx.function, ctx.saved_tensors, gradient)


def pull_back(
    function: Callable[..., Tensor], inputs: tuple[Tensor, ...], gradient: Tensor
) -> tuple[Tensor, ...]:
    """Call a function, and return the gradients of its inputs given that of its result."""
    with torch.enable_grad():
        leaves = [tensor.detach().requires_grad_() for tensor in inputs]
        result = function(*leaves)
    if not result.requires_grad:
        return tuple(torch.zeros_like(tensor) for tensor in inputs)
    return torch.autograd.grad(result, leaves, gradient, materialize_grads=True)


def guarded(result: Tensor, *inputs: Tensor) -> Tensor:
    """Return a result unchanged, with a backward pass that cannot fail in silence.

    A gradient that has overflowed reaches all inputs as NaN, where clipping and masks would turn it
    into zero. A second derivative raises an error, where `recomputed` would leave out its terms.
    """
    return cast(Tensor, _Guarded.apply(result, *inputs))


class _Guarded(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, result: Tensor, *inputs: Tensor) -> Tensor:
        ctx.save_for_backward(*inputs)
        return result.clone()  # The user may change it in place.

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, ...]:
        overflow = _Overflow.apply(gradient, *ctx.saved_tensors)
        return gradient, *(
            overflow.to(tensor.device).expand(tensor.shape) for tensor in ctx.saved_tensors
        )


class _Overflow(torch.autograd.Function):
    """Gives zero, or NaN for a gradient that is not finite. Differentiating it raises."""

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *inputs: Tensor) -> Tensor:
        return (gradient * 0).sum()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Any:
        return refuse_second_derivative()


def with_gradient_of(values: Tensor, stand_in: Tensor) -> Tensor:
    """Return the values bit for bit, with the gradient of a smooth formula for them."""
    return values + (stand_in - stand_in.detach()) if stand_in.requires_grad else values


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Compute `torch.linalg.eigh`, with a gradient that stays finite for equal eigenvalues.

    Equal eigenvalues occur in a grey picture with three channels. Their eigenvectors are treated as
    constant.
    """
    values, axes = torch.linalg.eigh(matrices.detach())
    if not matrices.requires_grad:
        return values, axes
    changes = axes.mT @ matrices @ axes
    gaps = values[:, None, :] - values[:, :, None]
    are_equal = gaps.abs() <= 1e-6 * values.abs().amax(1)[:, None, None]  # As far as float32 tells.
    turns = changes / gaps.masked_fill(are_equal, torch.inf)
    diagonal = changes.diagonal(dim1=1, dim2=2)
    return with_gradient_of(values, diagonal), with_gradient_of(axes, axes @ turns)
