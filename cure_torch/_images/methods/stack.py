"""Frames that fill each other's gaps.

To the tiles and the pyramid, a stack is one image with all its frames' channels.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from cure_torch._core.progress import Advance, share_of
from cure_torch._images.fill import Room, Rounds, fill, refine_tiles
from cure_torch._images.methods.denoise import DenoiseRounds
from cure_torch._images.methods.tangent import PRESETS, TangentRounds
from cure_torch._images.pyramid import smooth_fill

_THUMBNAIL = 16  # Frames are compared at this many pixels a side.
_CUT_SHARE = 0.2  # At a cut they differ by this share of what unrelated frames do, or more,
_CUT_FACTOR = 6  # and by this many times what frames near the cut do.
_CUT_REACH = 4
_LONGEST_RUN = 4  # More blank frames in a row than this are only interpolated.

_TRIAL = PRESETS["fast"]._replace(rounds=5, sparse_rounds=5)
_TRIAL_SIDE = 96
_HELD_OUT = 17  # One in so many known entries judges a trial.
_CLEAR_WIN = 0.75  # Frames gain more from the full rounds than channels do.


def fill_stack(
    u: Tensor, missing: Tensor, wanted: Tensor, rounds: TangentRounds, room: Room, advance: Advance
) -> Tensor:
    """Like `fill`, for the frames (T, C, H, W) of one stack."""
    is_blank = missing.all((2, 3)).expand(u.shape[:2])
    fill_tile = partial(_fill_tile, rounds, is_blank, missing.shape[1])
    stack_rounds = _StackRounds(rounds, len(u), fill_tile)
    image, missing, wanted = (_as_one_image(x, u) for x in (u, missing, wanted))
    return fill(image, missing, wanted, stack_rounds, _room_for(u, room), advance).view(u.shape)


def clean_stack(
    u: Tensor, missing: Tensor, wanted: Tensor, rounds: DenoiseRounds, room: Room, advance: Advance
) -> Tensor:
    """Remove the noise from the filled frames (T, C, H, W) of one stack."""
    clean_tile = partial(_clean_tile, rounds, missing.shape[1])
    stack_rounds = _StackRounds(rounds, len(u), clean_tile)
    image, missing, wanted = (_as_one_image(x, u) for x in (u, missing, wanted))
    ignored, room = missing & ~wanted, _room_for(u, room)
    return refine_tiles(image, missing, wanted, ignored, stack_rounds, room, advance).view(u.shape)


def _as_one_image(values: Tensor, frames: Tensor) -> Tensor:
    return values.expand_as(frames).flatten(0, 1)[None].contiguous()


def _room_for(frames: Tensor, room: Room) -> Room:
    pixels = room.tile // len(frames)
    return Room(tile=pixels, batch=pixels)


@dataclass(frozen=True)
class _StackRounds:
    """Refines tiles that run through all frames.

    rounds: The method, which knows how much memory a frame needs.
    frames: How many there are.
    refine: Works on one tile as (T, C, H, W).
    """

    rounds: Rounds
    frames: int
    refine: Callable[[Tensor, Tensor, Tensor, Advance], Tensor]

    def bytes_per_pixel(self, channels: int) -> int:
        return self.frames * self.rounds.bytes_per_pixel(channels // self.frames)

    def __call__(self, u: Tensor, missing: Tensor, wanted: Tensor, advance: Advance) -> Tensor:
        stacks = (x.unflatten(1, (self.frames, -1)) for x in (u, missing, wanted))
        tile_advance = share_of(advance, 1 / len(u))
        tiles = [
            self.refine(tile, own_missing, own_wanted, tile_advance)
            for tile, own_missing, own_wanted in zip(*stacks, strict=True)
        ]
        return torch.stack(tiles).view(u.shape)


def _fill_tile(
    rounds: TangentRounds,
    is_blank: Tensor,
    masks: int,
    u: Tensor,
    missing: Tensor,
    wanted: Tensor,
    advance: Advance,
) -> Tensor:
    """Fill one tile as bands, or else shot by shot.

    is_blank: (T, C), true for the planes of which nothing is known, in any tile.
    masks: How many a frame has: one, or one for each channel.
    """
    if not is_blank.any() and _are_bands(rounds, u, missing, wanted):
        return _as_channels(rounds, u, missing, wanted, advance)
    missing, wanted = missing[:, :masks], wanted[:, :masks]
    result = u.clone()
    for shot, own_advance in _wanted_shots(u, is_blank.any(1), wanted, advance):
        parts = u[shot], missing[shot], wanted[shot], is_blank[shot]
        result[shot] = _fill_shot(rounds, *parts, own_advance)
    return result


def _clean_tile(
    rounds: DenoiseRounds, masks: int, u: Tensor, missing: Tensor, wanted: Tensor, advance: Advance
) -> Tensor:
    """Clean one filled tile, shot by shot. `masks` is as in `_fill_tile`."""
    across = replace(rounds, is_stack=True)
    missing, wanted = missing[:, :masks], wanted[:, :masks]
    result = u.clone()
    for shot, own_advance in _wanted_shots(u, missing.new_zeros(len(u)), wanted, advance):
        result[shot] = across(u[shot], missing[shot], wanted[shot], own_advance)
    return result


def _wanted_shots(
    u: Tensor, is_blank: Tensor, wanted: Tensor, advance: Advance
) -> Iterator[tuple[slice, Advance]]:
    """The shots that hold wanted entries, each with its share of the progress."""
    for shot in _shots(u, is_blank):
        if wanted[shot].any():
            yield shot, share_of(advance, len(u[shot]) / len(u))


def _fill_shot(
    rounds: TangentRounds,
    u: Tensor,
    missing: Tensor,
    wanted: Tensor,
    is_blank: Tensor,
    advance: Advance,
) -> Tensor:
    across = replace(rounds, is_stack=True)
    runs = _run_lengths(is_blank.any(1).tolist())
    if max(runs):
        u = _bridge(u, is_blank)
        # A patch must reach across a run of blank frames, or it would only blur them.
        is_too_long = [run > _LONGEST_RUN for run in runs]
        kept = (is_blank & is_blank.new_tensor(is_too_long)[:, None])[..., None, None]
        missing, wanted = missing & ~kept, wanted & ~kept
        across = replace(across, depth=min(max(2, *runs), _LONGEST_RUN) + 2)
    return across(u, missing, wanted, advance) if wanted.any() else u


def _are_bands(rounds: TangentRounds, u: Tensor, missing: Tensor, wanted: Tensor) -> bool:
    """Whether the frames predict held-out entries better as channels than as neighbours."""
    if not (missing != missing[:1]).any() or wanted.float().mean() < 1 / _HELD_OUT:
        return False
    top, left = (max(0, (side - _TRIAL_SIDE) // 2) for side in u.shape[2:])
    middle = np.s_[..., top : top + _TRIAL_SIDE, left : left + _TRIAL_SIDE]
    truth, missing = u[middle].contiguous(), missing[middle]
    # The plain seed may be the very one that the mask was drawn with.
    generator = np.random.default_rng([rounds.seed, _HELD_OUT])
    draws = generator.random((len(u), 1, *truth.shape[2:]))
    held_out = torch.from_numpy(draws < 1 / _HELD_OUT).to(u.device) & ~missing
    missing = missing | held_out
    start = smooth_fill(truth.masked_fill(missing, 0), missing)

    trial = replace(rounds, preset=_TRIAL)
    as_channels = _as_channels(trial, start, missing, missing, lambda _: None)
    as_frames = replace(trial, is_stack=True)(start, missing, missing, lambda _: None)
    errors = [((guess - truth) * held_out).square().sum() for guess in (as_channels, as_frames)]
    return bool(errors[0] < _CLEAR_WIN * errors[1])


def _as_channels(
    rounds: TangentRounds, u: Tensor, missing: Tensor, wanted: Tensor, advance: Advance
) -> Tensor:
    image, own_missing, own_wanted = (x.flatten(0, 1)[None] for x in (u, missing, wanted))
    return rounds(image, own_missing, own_wanted, advance).view(u.shape)


def _shots(u: Tensor, is_blank: Tensor) -> list[slice]:
    """The runs of frames between cuts. Blank frames at a cut go with the earlier run."""
    seen = np.flatnonzero(~is_blank.cpu().numpy())
    size = tuple(min(_THUMBNAIL, side) for side in u.shape[2:])
    thumbnails = adaptive_avg_pool2d(u, (size[0], size[1])).flatten(1).cpu().numpy()[seen]
    changes = np.square(np.diff(thumbnails, axis=0)).mean(1)
    variances = thumbnails.var(1)
    cuts = []
    for at, change in enumerate(changes):
        near = np.r_[changes[max(0, at - _CUT_REACH) : at], changes[at + 1 : at + 1 + _CUT_REACH]]
        is_large = change > _CUT_SHARE * (variances[at] + variances[at + 1])
        if is_large and change > _CUT_FACTOR * (np.median(near) if len(near) else 0):
            cuts.append(int(seen[at + 1]))
    return [slice(start, stop) for start, stop in pairwise([0, *cuts, len(u)])]


def _run_lengths(flags: list[bool]) -> list[int]:
    """For each true flag, the length of its run of true ones; and 0 for each false one."""
    lengths = []
    for flag, run in groupby(flags):
        count = len(list(run))
        lengths += [count if flag else 0] * count
    return lengths


def _bridge(u: Tensor, is_blank: Tensor) -> Tensor:
    """Start each blank plane between the nearest ones that are not."""
    u = u.clone()
    for channel, blanks in enumerate(is_blank.T.cpu().numpy()):
        seen = np.flatnonzero(~blanks)
        for frame in np.flatnonzero(blanks).tolist() if len(seen) else ():
            place = np.interp(frame, seen, np.arange(len(seen)))
            before, after = int(seen[int(np.floor(place))]), int(seen[int(np.ceil(place))])
            u[frame, channel] = u[before, channel].lerp(u[after, channel], float(place % 1))
    return u
