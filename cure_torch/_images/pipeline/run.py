"""The loop that fills volumes, block by block. `inpaint` and the command both end up here."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from cure_torch._core.device import resolve_device
from cure_torch._core.notices import Listener, listening, warn
from cure_torch._core.options import Options
from cure_torch._core.progress import Advance, Stopwatch, share_of
from cure_torch._core.tensors import as_strided_tensor, as_words
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.denoise.noise_level import estimate_any_noise
from cure_torch._images.methods.registry import DENOISING, is_picture
from cure_torch._images.pipeline.adapters import (
    Solve,
    find_growths,
    holds_angles,
    solve_angles,
    solve_stabilised,
    solve_wrapped,
)
from cure_torch._images.planner.blocks import Batch, Block, FoundNoise, Noise, Plannable, Task
from cure_torch._images.planner.budget import Budget
from cure_torch._images.planner.plan import plan


def run(tasks: Sequence[Task], options: Options, budget: Budget, advance: Advance) -> None:
    """Give the wanted entries of each task's volume their new values."""
    with listening(_all_listeners(tasks)):
        device = resolve_device(options.device)
    stopwatch = Stopwatch()
    with torch.autocast(device.type, enabled=False):
        for blocks in plan(tasks, budget, device):
            method = blocks[0].task.method
            share = sum(block.share for block in blocks) / len(tasks)
            batch = load(blocks, options, device)
            with listening(_all_listeners([block.task for block in blocks])):
                solve = _solver(method, batch, blocks[0], options)
                filled = solve(batch, share_of(advance, share))
            for number, block in enumerate(blocks):
                block.store(filled if len(blocks) == 1 else filled.image(number))
                if options.noise is not None:
                    block.task.methods.add(DENOISING)
            seconds = stopwatch.lap()
            for block in blocks:
                block.task.seconds += seconds / len(blocks)


def _solver(method: Plannable, batch: Batch, block: Block, options: Options) -> Solve:
    """Return the method, within whatever adapters the batch needs."""
    solve: Solve = method
    if isinstance(options.noise, str) and (growths := find_growths(batch, method.spans_frames)):
        solve = partial(solve_stabilised, solve, growths)
    volume = block.task.volume
    if volume.meaning.in_degrees and holds_angles(volume.meaning.in_degrees, batch):
        warn(f"{volume.name} holds directions, so it is filled around the circle.")
        solve = partial(solve_angles, method)
    if volume.meaning.wraps and block.box.shape[1] == volume.shape[3]:
        solve = partial(solve_wrapped, solve)
    return solve


def load(blocks: Sequence[Block], options: Options, device: torch.device) -> Batch:
    """Join blocks of one shape, and bring them to the device."""
    first = blocks[0]
    colours = [as_strided_tensor(block.values[:, : block.task.volume.channels]) for block in blocks]
    if colours[0].is_floating_point():
        values = _joined(colours, device)
    else:
        values = _joined([as_words(colour) for colour in colours], device).view(colours[0].dtype)
    missing = _joined([torch.from_numpy(block.mask.missing) for block in blocks], device)
    wanted = _joined([torch.from_numpy(block.mask.wanted) for block in blocks], device)
    limits = None
    if first.limits:
        limits = tuple(torch.from_numpy(limit.astype(float)).to(device) for limit in first.limits)
    batch = Batch(values, Mask(missing, wanted), first.crop, None, limits)

    if isinstance(options.noise, str):
        return batch._replace(noise=_find_noise(batch, blocks))
    if options.noise is not None:
        levels = torch.cat([_given_noise(block, options) for block in blocks])
        return batch._replace(noise=Noise(levels, from_camera=(False,) * len(levels)))
    return batch


def _find_noise(batch: Batch, blocks: Sequence[Block]) -> Noise:
    """Estimate the noise of each image, or of a stack, and record it in that one's task."""
    values, mask = batch.cropped_values, batch.cropped_mask
    # What an earlier block has cleaned has no noise left to measure.
    unusable = mask.missing | ~mask.wanted
    step = len(values) if blocks[0].task.method.spans_frames else 1
    found = []
    for first in range(0, len(values), step):
        task = blocks[first if len(blocks) > 1 else 0].task
        part = values[first : first + step], unusable[first : first + step]
        levels, is_from_camera = estimate_any_noise(*part, is_picture(task.volume))
        found.append((levels, is_from_camera))
        task.found_noise.append(FoundNoise(float(levels.detach().mean()), is_from_camera))
    all_levels, from_camera = zip(*found, strict=True)
    return Noise(torch.stack(all_levels), from_camera)


def _joined(parts: list[Tensor], device: torch.device) -> Tensor:
    return (parts[0] if len(parts) == 1 else torch.cat(torch.broadcast_tensors(*parts))).to(device)


def _given_noise(block: Block, options: Options) -> Tensor:
    volume = block.task.volume
    deviations = torch.as_tensor(options.noise, dtype=torch.float64, device="cpu")
    deviations = deviations.broadcast_to(volume.shape[0], volume.channels)[block.frames]
    return deviations * volume.scale**0.5  # Shrinking averages the noise.


def _all_listeners(tasks: Sequence[Task]) -> Listener | None:
    listeners = [task.listener for task in tasks if task.listener]

    def tell_all(message: str) -> None:
        for listener in listeners:
            listener(message)

    return tell_all if listeners else None
