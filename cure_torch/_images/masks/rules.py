"""The rules that change a frame's mask after its sources have marked it."""

import math
from functools import partial

from cure_torch._core.box import Box
from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._core.volume import Volume
from cure_torch._images.masks import areas
from cure_torch._images.masks.bits import Bits
from cure_torch._images.masks.mask import Mask
from cure_torch._images.masks.volume_mask import Rule

_LARGE_OUTSIDE = 0.02  # A share of the image. A footprint leaves more, and a scratch less.


def rules_for(options: Options) -> list[Rule]:
    """Return the rules that the options ask for, in their order."""
    rules: list[Rule] = []
    if options.holes_only or options.max_hole:
        rules.append(partial(_keep_only_holes, options))
    if options.dilate:
        rules.append(partial(_dilate, options.dilate))
    if options.noise is not None:
        rules.append(_want_known)
    return rules


def warn_of_outside(mask: Mask[Bits], volume: Volume) -> None:
    """Point out gaps that look like the outside of a footprint."""
    share = 0 if volume.is_stack else areas.outside_share(mask.wanted, volume.strips())
    if _LARGE_OUTSIDE < share < 1:  # A blank page has no footprint.
        warn(
            f"{share:.0%} of the image is missing along its border, and is filled too. Pass "
            "--holes-only to leave that part missing."
        )


def _keep_only_holes(options: Options, mask: Mask[Bits], volume: Volume) -> None:
    largest = max(1, round(options.max_hole * volume.scale)) if options.max_hole else math.inf
    areas.keep_only_holes(mask.wanted, volume.strips(), options.holes_only, largest)


def _dilate(radius: int, mask: Mask[Bits], volume: Volume) -> None:
    """Grow the gaps on every side, but not into what is ignored."""
    from scipy.ndimage import maximum_filter

    gaps = mask.gaps  # This is a copy, so a strip does not grow what the one above has added.
    for strip in volume.strips():
        if found := Box.around(gaps[strip]):
            box = found.moved(strip.top, 0).grown(radius, volume.shape)
            grown = maximum_filter(gaps[box], (1, 2 * radius + 1, 2 * radius + 1))
            mask.wanted[box] |= grown & ~mask.missing[box]
            mask.missing[box] |= grown


def _want_known(mask: Mask[Bits], volume: Volume) -> None:
    """Mark the known entries as wanted too, since noise removal gives them new values."""
    for strip in volume.strips():
        mask.wanted[strip] |= ~mask.missing[strip]
