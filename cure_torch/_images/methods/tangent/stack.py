"""The tangent method on a stack, whose frames fill each other's gaps.

The tiles and the pyramid treat a stack as one image that has the channels of all its frames.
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
from cure_torch._images.masks.mask import Mask
from cure_torch._images.methods.denoise.rounds import DenoiseRounds
from cure_torch._images.methods.shared.pyramid import smooth_fill
from cure_torch._images.methods.shared.tiled import Rounds, fill_tiles, refine_tiles
from cure_torch._images.methods.shared.trials import SPARSE_SHARE, make_sparse_trial
from cure_torch._images.methods.tangent.fill import Tangent, TangentRounds
from cure_torch._images.methods.tangent.schedules import PRESETS, TangentPreset

_THUMBNAIL = 16  # Frames are compared at this many pixels a side.
_CUT_SHARE = 0.2  # At a cut, two frames differ by at least this share of what unrelated frames do.
_CUT_FACTOR = 6  # They also differ by this many times as much as the frames near the cut do.
_CUT_REACH = 4
_LONGEST_RUN = 4  # More blank frames in a row than this are only interpolated.

_TRIAL = TangentPreset(*(schedule._replace(rounds=5) for schedule in PRESETS["fast"]))
# Treating frames as channels must cut the trial's error to this share, because frames gain more
# from the full rounds.
_CLEAR_WIN = 0.75


class TangentStack(Tangent):
    """The tangent method on the frames (T, C, H, W) of one stack."""

    spans_frames, shares_batches = True, False

    def lower_tangent_energy(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        is_blank = mask.missing.all((2, 3)).expand(u.shape[:2])
        refine = partial(_fill_tile, self.rounds, is_blank)
        rounds = _StackRounds(self.rounds, mask.missing.shape[:2], refine)
        image, mask = _as_one_image(u, mask)
        return fill_tiles(image, mask, rounds, self.budget, advance).view(u.shape)

    def denoise(
        self, u: Tensor, mask: Mask[Tensor], rounds: DenoiseRounds, advance: Advance
    ) -> Tensor:
        refine = partial(_denoise_tile, replace(rounds, is_stack=True))
        stack_rounds = _StackRounds(rounds, mask.missing.shape[:2], refine)
        image, mask = _as_one_image(u, mask)
        cleaned = refine_tiles(image, mask, mask.ignored, stack_rounds, self.budget, advance)
        return cleaned.view(u.shape)


def _as_one_image(u: Tensor, mask: Mask[Tensor]) -> tuple[Tensor, Mask[Tensor]]:
    def joined(frames: Tensor) -> Tensor:
        return frames.expand_as(u).flatten(0, 1)[None].contiguous()

    return joined(u), mask.map(joined)


@dataclass(frozen=True)
class _StackRounds:
    """Refines tiles that run through all frames.

    rounds: The method, which knows how much memory a frame needs.
    planes: The number of frames, and that of the planes in a frame's mask.
    refine: Works on one tile as (T, C, H, W).
    """

    rounds: Rounds
    planes: tuple[int, ...]
    refine: Callable[[Tensor, Mask[Tensor], Advance], Tensor]

    def bytes_per_pixel(self, channels: int) -> int:
        frames = self.planes[0]
        return frames * self.rounds.bytes_per_pixel(channels // frames)

    def __call__(self, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
        frames, planes = self.planes
        stacks = u.unflatten(1, (frames, -1))
        mask = mask.map(lambda flags: flags.unflatten(1, (frames, -1))[:, :, :planes])
        tile_advance = share_of(advance, 1 / len(u))
        tiles = [
            self.refine(tile, mask[number], tile_advance) for number, tile in enumerate(stacks)
        ]
        return torch.stack(tiles).view(u.shape)


def _fill_tile(
    rounds: TangentRounds, is_blank: Tensor, u: Tensor, mask: Mask[Tensor], advance: Advance
) -> Tensor:
    """Fill one tile as bands, or else shot by shot.

    is_blank: (T, C), true for the planes of which nothing is known, in any tile.
    """
    if not is_blank.any() and _are_bands(rounds, u.detach(), mask):
        return _as_channels(rounds, u, mask, advance)
    result = u.clone()
    for shot, shot_advance in _wanted_shots(u, is_blank.any(1), mask.wanted, advance):
        result[shot] = _fill_shot(rounds, u[shot], mask[shot], is_blank[shot], shot_advance)
    return result


def _denoise_tile(rounds: DenoiseRounds, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
    """Remove the noise from one filled tile, shot by shot."""
    result, none_blank = u.clone(), mask.missing.new_zeros(len(u))
    for shot, shot_advance in _wanted_shots(u, none_blank, mask.wanted, advance):
        result[shot] = rounds(u[shot], mask[shot], shot_advance)
    return result


def _wanted_shots(
    u: Tensor, is_blank: Tensor, wanted: Tensor, advance: Advance
) -> Iterator[tuple[slice, Advance]]:
    """Yield the shots that hold wanted entries, each with its share of the progress."""
    for shot in _shots(u, is_blank):
        if wanted[shot].any():
            yield shot, share_of(advance, len(u[shot]) / len(u))


def _fill_shot(
    rounds: TangentRounds, u: Tensor, mask: Mask[Tensor], is_blank: Tensor, advance: Advance
) -> Tensor:
    across = replace(rounds, is_stack=True)
    runs = _run_lengths(is_blank.any(1).tolist())
    if max(runs):
        u = _bridge(u, is_blank)
        # A patch must reach across a run of blank frames, or it would only blur them.
        longest = min(_LONGEST_RUN, len(u) - 2)
        is_too_long = is_blank.new_tensor([run > longest for run in runs])
        mask = mask.after((is_blank & is_too_long[:, None])[..., None, None])
        depth = min(max(2, *runs), _LONGEST_RUN) + 2
        # Patches through all frames would all be blank in the same place, and tell nothing.
        across = replace(across, depth=min(depth, len(u) - 1))
    return across(u, mask, advance) if mask.wanted.any() else u


def _are_bands(rounds: TangentRounds, u: Tensor, mask: Mask[Tensor]) -> bool:
    """Return whether the frames predict hidden entries better as channels than as neighbours."""
    masks_differ = (mask.missing != mask.missing[:1]).any()
    if not masks_differ or mask.wanted.float().mean() < SPARSE_SHARE:
        return False
    trial = make_sparse_trial(u, mask.missing, rounds.seed)
    gaps = Mask(trial.mask.missing, trial.mask.missing)
    start = smooth_fill(trial.damaged, gaps.missing)
    short_rounds = replace(rounds, preset=_TRIAL)
    as_channels = _as_channels(short_rounds, start, gaps, lambda _: None)
    as_frames = replace(short_rounds, is_stack=True)(start, gaps, lambda _: None)
    return bool(trial.squared_error(as_channels) < _CLEAR_WIN * trial.squared_error(as_frames))


def _as_channels(rounds: TangentRounds, u: Tensor, mask: Mask[Tensor], advance: Advance) -> Tensor:
    return rounds(*_as_one_image(u, mask), advance).view(u.shape)


def _shots(u: Tensor, is_blank: Tensor) -> list[slice]:
    """Return the runs of frames between cuts. Blank frames at a cut go with the earlier run."""
    seen = np.flatnonzero(~is_blank.cpu().numpy())
    size = min(_THUMBNAIL, u.shape[2]), min(_THUMBNAIL, u.shape[3])
    thumbnails = adaptive_avg_pool2d(u.detach(), size).flatten(1).cpu().numpy()[seen]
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
    """For each true flag, return the length of its run of true ones; and 0 for each false one."""
    lengths = []
    for flag, run in groupby(flags):
        count = len(list(run))
        lengths += [count if flag else 0] * count
    return lengths


def _bridge(u: Tensor, is_blank: Tensor) -> Tensor:
    """Give each blank plane a first guess, interpolated between the nearest planes with data."""
    result = u.clone()
    for channel, blanks in enumerate(is_blank.T.cpu().numpy()):
        seen = np.flatnonzero(~blanks)
        for frame in np.flatnonzero(blanks).tolist() if len(seen) else ():
            place = np.interp(frame, seen, np.arange(len(seen)))
            before, after = int(seen[int(np.floor(place))]), int(seen[int(np.ceil(place))])
            result[frame, channel] = u[before, channel].lerp(u[after, channel], float(place % 1))
    return result
