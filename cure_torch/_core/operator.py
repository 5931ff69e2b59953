"""Registers custom torch operators, which autograd, `torch.func` and the compiler can follow."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.utils._pytree import tree_leaves, tree_map

from cure_torch._core.autograd import refuse_second_derivative

Tensors = tuple[Tensor, ...]
# A backward function takes the gradients of the results, the results and the arguments. It returns
# a gradient for each of the leading arguments.
Backward = Callable[..., tuple[Tensor | None, ...]]


def is_transformed(*values: Any) -> bool:
    """Return whether the compiler, `torch.func` or forward-mode autograd is tracing the values."""
    return torch.compiler.is_compiling() or any(
        torch.func.debug_unwrap(value) is not value
        or forward_ad.unpack_dual(value).tangent is not None
        for value in values
        if isinstance(value, Tensor)
    )


def define(
    schema: str,
    function: Callable[..., Any],
    fake: Callable[..., Any],
    backward: Backward = refuse_second_derivative,
    *,
    on_episodes: bool = False,
) -> Callable[..., Any]:
    """Register `torch.ops.cure_torch.NAME`, and return a function that calls it.

    schema: Its signature, in torch's notation. It returns one new tensor, or several.
    fake: Returns empty tensors like its results.
    on_episodes: All its tensors have a leading axis of separate problems, which `vmap` extends.
        Its backward pass gets the results. Without it that gets none, so they may be changed.
    """
    name, _, signature = schema.partition("(")
    full_name = f"cure_torch::{name}"
    torch.library.define(full_name, f"({signature}")
    torch.library.impl(full_name, "default", partial(_call_plainly, function))
    operation = getattr(torch.ops.cure_torch, name).default

    class Followed(torch.autograd.Function):
        """The registered rule does not serve `torch.func.grad`, and is silent in forward mode."""

        generate_vmap_rule = True

        @staticmethod
        def forward(*args: Any) -> Any:
            return operation(*args)

        @staticmethod
        def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
            ctx.plain = [None if isinstance(value, Tensor) else value for value in inputs]
            tensors = [value if isinstance(value, Tensor) else None for value in inputs]
            ctx.save_for_backward(*tensors, *(tree_leaves(output) if on_episodes else ()))

        @staticmethod
        def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
            saved, count = ctx.saved_tensors, len(ctx.plain)
            args = [ctx.plain[n] if saved[n] is None else saved[n] for n in range(count)]
            found = backward(gradients, saved[count:], *args)
            return (*found, *[None] * (count - len(found)))

    torch.library.register_fake(full_name, fake)
    torch.library.register_autograd(
        full_name, Followed.backward, setup_context=Followed.setup_context
    )
    rule = _vmap_as_episodes if on_episodes else _vmap_in_turn
    torch.library.register_vmap(full_name, partial(rule, operation))
    return lambda *args: (operation if torch.compiler.is_compiling() else Followed.apply)(*args)


def _call_plainly(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function on detached values, outside inference mode so that it may use autograd."""
    args = tuple(
        argument.detach() if isinstance(argument, Tensor) else argument for argument in args
    )
    no_autocast = torch.autocast(args[0].device.type, enabled=False)
    with torch.inference_mode(False), torch.no_grad(), no_autocast:
        return function(*args)


def _vmap_in_turn(operation: Any, info: Any, axes: Any, *args: Any) -> tuple[Any, int]:
    def item(number: int) -> list[Any]:
        pairs = zip(args, axes, strict=True)
        return [
            argument.select(axis, number) if isinstance(axis, int) else argument
            for argument, axis in pairs
        ]

    results = [operation(*item(number)) for number in range(info.batch_size)]
    return tree_map(lambda *items: torch.stack(items), *results), 0


def _vmap_as_episodes(operation: Any, info: Any, axes: Any, *args: Any) -> tuple[Any, int]:
    def joined(argument: Any, axis: int | None) -> Any:
        if not isinstance(argument, Tensor):
            return argument
        argument = (
            argument.expand(info.batch_size, *argument.shape)
            if axis is None
            else argument.movedim(axis, 0)
        )
        return argument.flatten(0, 1)

    results = operation(*map(joined, args, axes))
    return tree_map(lambda result: result.unflatten(0, (info.batch_size, -1)), results), 0
