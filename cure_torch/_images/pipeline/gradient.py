"""The gradient of `inpaint`, and `inpaint` as a custom torch operator.

Autograd follows the pipeline itself. It keeps each round's image and groups, and recomputes the
matrices. The compiler and `torch.func` cannot follow the pipeline, so they get an operator that
keeps only its arguments, and whose backward pass runs the pipeline again.
"""

from dataclasses import fields
from typing import Any

import torch
from torch import Tensor

from cure_torch._core.autograd import guarded, needs_gradient, pull_back
from cure_torch._core.notices import listening
from cure_torch._core.operator import Tensors, define
from cure_torch._core.options import Options
from cure_torch._core.tensors import as_tensor
from cure_torch._images.io.containers import InMemoryVolume
from cure_torch._images.io.layout import ChannelAxis
from cure_torch._images.masks.sources.given import as_flags
from cure_torch._images.pipeline.in_memory import Call, checked_options, fill_in_memory

# The operator takes each option that torch's schemas can express, by its name or by its type.
_SCHEMA_BY_NAME = {"precision": "ScalarType?", "device": "Device?"}
_SCHEMA_BY_TYPE: dict[Any, str] = {str: "str", bool: "bool", int: "SymInt", int | None: "int?"}
_KEYWORDS = {
    option.name: schema
    for option in fields(Options)
    if (schema := _SCHEMA_BY_NAME.get(option.name) or _SCHEMA_BY_TYPE.get(option.type))
}
_DEFAULTS = {option.name: option.default for option in fields(Options)}
# `channel_axis` is absent for the usual one, and empty for none.
_ARGUMENTS = (
    "Tensor image, Tensor? noise, Tensor? mask, Tensor? ignore, bool estimates_noise, "
    "int[]? channel_axis, bool progress, "
) + ", ".join(f"{kind} {name}" for name, kind in _KEYWORDS.items())


def fill_with_gradient(call: Call) -> Any:
    """Call `fill_in_memory` under autograd."""
    result = fill_in_memory(call._replace(keywords=call.keywords | {"gradient": True}))
    inputs = [value for value in (call.image, call.noise) if isinstance(value, Tensor)]
    if call.keywords["std"]:
        return guarded(result[0], *inputs), result[1]
    return guarded(result, *inputs)


def fill_by_operator(call: Call) -> Any:
    """Call `fill_in_memory` through the custom operator."""
    image, mask, ignore, noise, channel_axis, progress, keywords = call
    if not torch.compiler.is_compiling():  # Our messages are clearer than torch's.
        checked_options(image, noise if isinstance(noise, str) else None, keywords)
    keywords = _DEFAULTS | keywords | {"gradient": needs_gradient(image, noise)}
    estimates_noise = isinstance(noise, str)
    if not (estimates_noise or noise is None or isinstance(noise, Tensor)):
        # A bool stays one, so that the checks refuse it.
        dtype = torch.bool if isinstance(noise, bool) else torch.float64
        noise = torch.tensor(noise, dtype=dtype, device="cpu")
    image = as_tensor("image", image)
    masks = (
        _as_tensor("mask", mask, image, channel_axis),
        _as_tensor("ignore", ignore, image, channel_axis),
    )
    axes = None if channel_axis is ... else [] if channel_axis is None else [channel_axis]
    filled, std = _inpaint(
        *(image, None if estimates_noise else noise, *masks, estimates_noise, axes, progress),
        *(keywords[name] for name in _KEYWORDS),
    )
    return (filled, std.detach()) if keywords["std"] else filled


def _as_tensor(name: str, mask: Any, image: Tensor, channel_axis: ChannelAxis) -> Tensor | None:
    if mask is None or isinstance(mask, Tensor):
        return mask if mask is None else as_tensor(name, mask)
    return as_flags(name, mask, InMemoryVolume(image.detach(), channel_axis, Options()))


def _fill(
    image: Tensor,
    noise: Tensor | None,
    mask: Tensor | None,
    ignore: Tensor | None,
    estimates_noise: bool,
    axes: list[int] | None,
    progress: bool,
    *values: Any,
    **overrides: Any,
) -> Tensors:
    keywords = dict(zip(_KEYWORDS, values, strict=True)) | overrides
    channel_axis = ... if axes is None else axes[0] if axes else None
    deviations = "auto" if estimates_noise else noise
    result = fill_in_memory(Call(image, mask, ignore, deviations, channel_axis, progress, keywords))
    return result if keywords["std"] else (result, image.new_empty(0))


def _fill_fake(image: Tensor, *args: Any) -> Tensors:
    keywords = dict(zip(reversed(_KEYWORDS), reversed(args), strict=False))
    std = image.new_empty(0)
    if keywords["std"]:
        dtype = torch.float64 if image.dtype.itemsize == 8 else torch.float32
        std = image.new_empty(image.shape, dtype=dtype)
    return torch.empty_like(image), std


def _backward(gradients: Tensors, _: Tensors, image: Tensor, noise: Any, *args: Any) -> Any:
    by_image, by_noise = _inpaint_backward(gradients[0], image, noise, *args)
    return by_image, None if noise is None else by_noise


def _replay(gradient: Tensor, image: Tensor, noise: Tensor | None, *args: Any) -> Tensors:
    """Return the gradients of the image and the noise."""

    def fill(image: Tensor, deviations: Tensor) -> Tensor:
        filled = _fill(image, None if noise is None else deviations, *args, std=False)[0]
        return guarded(filled, image, deviations)

    inputs = image, image.new_empty(0) if noise is None else noise
    with listening(lambda _: None):  # The forward pass has given the warnings already.
        found = pull_back(fill, tuple(_as_floats(tensor) for tensor in inputs), gradient)
    return tuple(
        torch.empty_like(given).copy_(result) for given, result in zip(inputs, found, strict=True)
    )


def _as_floats(values: Tensor) -> Tensor:
    return values if values.is_floating_point() else values.double()


def _replay_fake(gradient: Tensor, image: Tensor, noise: Tensor | None, *_: Any) -> Tensors:
    return torch.empty_like(image), image.new_empty(0) if noise is None else torch.empty_like(noise)


_inpaint = define(f"inpaint({_ARGUMENTS}) -> (Tensor, Tensor)", _fill, _fill_fake, _backward)
_inpaint_backward = define(
    f"inpaint_backward(Tensor of_result, {_ARGUMENTS}) -> (Tensor, Tensor)", _replay, _replay_fake
)
