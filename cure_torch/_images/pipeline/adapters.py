"""Transformations that prepare a batch for any method, and are undone on its result."""

from collections.abc import Callable

import torch
from torch import Tensor

from cure_torch._core.box import Box
from cure_torch._core.progress import Advance
from cure_torch._core.screening import FULL_TURN, are_angles
from cure_torch._core.tensors import as_words, to_dtype
from cure_torch._images.methods.denoise.photons import Growth, find_growth
from cure_torch._images.planner.blocks import Batch, Filled

Solve = Callable[[Batch, Advance], Filled]
Growths = list[tuple[tuple[slice, int], Growth]]  # Each with its frames and its channel.


def solve_wrapped(solve: Solve, batch: Batch, advance: Advance) -> Filled:
    """Solve a batch whose last column adjoins its first, by repeating a quarter on each side."""
    width = batch.values.shape[3]
    margin = width // 4

    def widened(values: Tensor) -> Tensor:
        words = as_words(values)
        return torch.cat([words[..., width - margin :], words, words[..., :margin]], 3).view(
            values.dtype
        )

    rows = batch.crop.rows
    crop = Box(rows, slice(0, width + 2 * margin))
    wider = batch._replace(values=widened(batch.values), mask=batch.mask.map(widened), crop=crop)
    columns = batch.crop.moved(0, margin).columns
    return solve(wider, advance).map(lambda values: values[..., columns])


def holds_angles(name: str, batch: Batch) -> bool:
    """Return whether a batch's values are directions that reach around the circle."""
    known = batch.values.double()[~batch.mask.missing.expand_as(batch.values)]
    return are_angles(name, torch.stack(known.aminmax()).detach().cpu().numpy())


def solve_angles(solve: Solve, batch: Batch, advance: Advance) -> Filled:
    """Solve for directions in degrees through their cosines and sines."""
    degrees = batch.values.double().masked_fill(batch.mask.missing, 0)
    radians, channels = degrees.deg2rad(), degrees.shape[1]
    noise = batch.noise
    on_circle = Batch(
        torch.cat([radians.cos(), radians.sin()], 1),
        batch.mask.map(lambda flags: flags.repeat(1, 1 if flags.shape[1] == 1 else 2, 1, 1)),
        batch.crop,
        noise and noise._replace(levels=noise.levels.deg2rad().repeat(1, 2)),
        None,
    )
    filled = solve(on_circle, advance)
    cosines, sines = filled.values.split(channels, 1)
    start = torch.where(degrees.amin() < 0, -FULL_TURN / 2, 0)
    angles = (sines.atan2(cosines).rad2deg() - start) % FULL_TURN + start
    std = filled.std
    if std is not None:
        across = torch.hypot(*std.split(channels, 1))
        std = across.atan2(cosines.hypot(sines)).rad2deg()
    return Filled(to_dtype(angles, batch.values.dtype), std, filled.methods)


def find_growths(batch: Batch, spans_frames: bool) -> Growths:
    """Return how white noise grows with the signal, for each image and channel in which it does."""
    assert batch.noise is not None
    values, mask = batch.cropped_values, batch.cropped_mask
    unusable = (mask.missing | ~mask.wanted).expand_as(values)
    found = []
    for item, is_from_camera in enumerate(batch.noise.from_camera):
        if is_from_camera:
            continue
        items = slice(None) if spans_frames else slice(item, item + 1)
        for channel in range(values.shape[1]):
            if growth := find_growth(values[items, channel], unusable[items, channel]):
                found.append(((items, channel), growth))
    return found


def solve_stabilised(solve: Solve, growths: Growths, batch: Batch, advance: Advance) -> Filled:
    """Solve a batch after a transform that makes the noise equally strong everywhere."""
    assert batch.noise is not None
    values, levels = batch.values.to(torch.float64, copy=True), batch.noise.levels.clone()
    missing = batch.mask.missing.expand_as(values)
    limits = batch.limits and tuple(limit.clone() for limit in batch.limits)
    for place, growth in growths:
        known = batch.values[place].double().masked_fill(missing[place], 0)
        values[place], levels[place] = growth.stabilise(known), 1
        for limit in limits or ():
            limit[place] = growth.stabilise(limit[place])
    noise = batch.noise._replace(levels=levels)
    stable = solve(batch._replace(values=values, noise=noise, limits=limits), advance)
    result = stable.values.clone()
    for place, growth in growths:
        result[place] = growth.restore(stable.values[place])
    return stable._replace(values=to_dtype(result, batch.values.dtype))
