"""The window search in Triton. A program takes a run of references, one after another.

A lane holds the candidates at one horizontal shift and at DEPTH neighbouring vertical ones, so
each pixel that it loads serves many of them. A reference starts from the columns that it shares
with the one before it. The nearest are found as on the CPU: by bisecting for a limit that few
distances lie below, and then sorting those.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.blocks_gpu import entry, launch

_RUN = 4  # A longer run would share a little more, but leave a small image with too few programs.
_FEWEST_LANES, _MOST_DEPTH = 256, 16  # Deeper lanes would spill registers.
_SMALL_PATCH = 9  # Up to this side, 128 registers suffice.
_INFINITY = tl.constexpr(0x7F800000)  # Its bits. Those of distances rank as the distances do.


def window_search(
    image: Tensor,
    trust: Tensor,
    references: Tensor,
    patch: int,
    radius: int,
    count: int,
    penalty: tuple[float, float],
    frames: int = 0,
) -> tuple[Tensor, Tensor]:
    """Compute what the function of this name in `reference.py` does."""
    members = references.new_empty(len(references), count)
    distances = image.new_empty(len(references), count)
    constants = constants_for(patch, radius, count, frames, image.shape[2] - patch + 1)
    scratch = references.new_empty(len(references), constants["SLOTS"], dtype=torch.int64)
    launch(
        kernel,
        (triton.cdiv(len(references), _RUN),),
        *(image.contiguous(), trust.contiguous(), references.contiguous(), members, distances),
        *(scratch, len(references), *image.shape, radius, frames, count, *map(float, penalty)),
        **constants,
    )
    return members, distances


def constants_for(
    patch: int, radius: int, count: int, frames: int, down: int = 1 << 30
) -> dict[str, int]:
    """`down` is the number of rows in which a patch fits. A lane must be no deeper."""
    side, deepest = 2 * radius + 1, min(_MOST_DEPTH, down)
    across = side * (2 * frames + 1)
    lanes = max(_FEWEST_LANES, triton.next_power_of_2(across * triton.cdiv(side, deepest)))
    return {
        "PATCH": patch,
        "RUN": _RUN,
        "LANES": lanes,
        "DEPTH": triton.cdiv(side, lanes // across),
        "SLOTS": 2 * triton.next_power_of_2(count),
        "num_warps": min(lanes // 32, 16),
        # Left alone, the assembler takes fewer and spills some.
        "maxnreg": 168 if lanes == _FEWEST_LANES and patch > _SMALL_PATCH else 128,
    }


@entry
def kernel(
    image: tl.tensor,
    trust: tl.tensor,
    references: tl.tensor,
    members: tl.tensor,
    distances: tl.tensor,
    scratch: tl.tensor,
    total: int,
    items: int,
    channels: int,
    height: int,
    width: int,
    radius: int,
    frames: int,
    count: int,
    penalty_y: float,
    penalty_x: float,
    PATCH: tl.constexpr,
    RUN: tl.constexpr,
    LANES: tl.constexpr,
    DEPTH: tl.constexpr,
    SLOTS: tl.constexpr,
) -> None:
    down, across, side = height - PATCH + 1, width - PATCH + 1, 2 * radius + 1
    lane, spans = tl.arange(0, LANES), 2 * frames + 1
    dx, dt = lane % side - radius, lane // side % spans - frames
    lane_dy = lane // (side * spans) * DEPTH - radius  # The first shift that the lane answers for.
    plane = tl.cast(height, tl.int64) * width

    shared, first = _zeros(LANES, DEPTH), 0
    stop = tl.minimum((tl.program_id(0) + 1) * RUN, total)
    for at in range(tl.program_id(0) * RUN, stop):
        number = tl.load(references + at)
        line = number // across
        item = line // down
        top, left = line - item * down, number - line * across
        # The columns from `split` on are the next reference's first ones.
        step = tl.load(references + at + 1, mask=at + 1 < stop, other=-1) - number
        is_shared = (step >= tl.maximum(first, 1)) & (step < PATCH) & (left + step < across)
        split = tl.where(is_shared, step, PATCH)

        corner = top.to(tl.int64) * width + left
        patch_pixels, weights = (
            image + item * channels * plane + corner,
            trust + item * plane + corner,
        )
        others = image + _clamp(item + dt, items) * channels * plane
        # A lane that would leave the image moves inside it. It then holds shifts of another's.
        dy = _clamp(top + lane_dy, down - DEPTH + 1) - top
        others += tl.cast(top + dy, tl.int64) * width
        window = others, left + dx, channels, height, width
        head = _add_columns(shared, first, split, patch_pixels, weights, window, PATCH, DEPTH)
        shared = _add_columns(
            _zeros(LANES, DEPTH), split, PATCH, patch_pixels, weights, window, PATCH, DEPTH
        )
        first = PATCH - split

        is_inside = _is_within(item + dt, items) & _is_within(left + dx, across)
        lowest = tl.where(is_inside, lane_dy, radius + 1)
        self_row = tl.where((dt == 0) & (dx == 0), 0, 2 * radius + DEPTH)
        highest = tl.minimum(lane_dy + DEPTH - 1, radius)
        keys = ()
        for j in tl.static_range(DEPTH):
            y = dy + j
            distance = head[j] + shared[j] + penalty_x * (dx * dx) + penalty_y * (y * y)
            bits = tl.minimum(distance.to(tl.uint32, bitcast=True), _INFINITY).to(tl.int32)
            is_real = (y >= lowest) & (y <= highest)
            # The reference leads. What lies outside comes last, behind any overflow.
            bits = tl.where(y == self_row, 0, bits + 1)
            keys += (tl.where(is_real, bits, _INFINITY + 2),)

        first_members = number + (dt * down + dy) * across + dx
        slots = scratch + tl.cast(at, tl.int64) * SLOTS
        nearest = _smallest(keys, first_members, across, count, slots, DEPTH, SLOTS)
        rank = tl.arange(0, SLOTS)
        bits = tl.maximum((nearest >> 32).to(tl.int32) - 1, 0)
        places = tl.cast(at, tl.int64) * count + rank
        tl.store(members + places, nearest.to(tl.int32), mask=rank < count)
        tl.store(distances + places, bits.to(tl.float32, bitcast=True), mask=rank < count)


@triton.jit
def _zeros(LANES: tl.constexpr, DEPTH: tl.constexpr) -> tl.tuple:
    sums = ()
    for _ in tl.static_range(DEPTH):
        sums += (tl.zeros((LANES,), tl.float32),)
    return sums


@triton.jit
def _clamp(index: tl.tensor, length: int) -> tl.tensor:
    return tl.minimum(tl.maximum(index, 0), length - 1)


@triton.jit
def _is_within(index: tl.tensor, length: int) -> tl.tensor:
    return (index >= 0) & (index < length)


@triton.jit
def _add_columns(
    sums: tl.tuple,
    first: int,
    stop: int,
    patch_pixels: tl.tensor,
    trust: tl.tensor,
    window: tl.tuple,
    PATCH: tl.constexpr,
    DEPTH: tl.constexpr,
) -> tl.tuple:
    """Add the squared differences in some columns of the patch.

    Shifts that leave the image at its sides read its edge instead, and are discarded later.
    """
    others, left, channels, height, width = window
    for channel in range(channels):
        start = channel * tl.cast(height, tl.int64) * width
        for x in range(first, stop):
            other = others + start + _clamp(left + x, width)
            values = ()
            for _ in tl.static_range(PATCH + DEPTH - 1):
                values += (tl.load(other),)
                other += width
            pixel, weight = patch_pixels + start + x, trust + x
            for y in tl.static_range(PATCH):
                # As (root v + offset)^2, a weighted square takes two operations instead of three.
                root = tl.sqrt(tl.load(weight))
                offset = -root * tl.load(pixel)
                pixel, weight = pixel + width, weight + width
                new = ()
                for j in tl.static_range(DEPTH):
                    difference = root * values[y + j] + offset
                    new += (sums[j] + difference * difference,)
                sums = new
    return sums


@triton.jit
def _smallest(
    keys: tl.tuple,
    first_members: tl.tensor,
    across: int,
    count: int,
    slots: tl.tensor,
    DEPTH: tl.constexpr,
    SLOTS: tl.constexpr,
) -> tl.tensor:
    """Return the `count` or more smallest keys in order, each above its member in 64 bits."""
    # Fewer than `count` keys lie below `low`, and at least so many below `high`.
    low, high = tl.full((), 0, tl.int32), tl.full((), _INFINITY + 2, tl.int32)
    while high - low > 1:
        limit = low + (high - low) // 2
        found = tl.sum(_count_below(keys, limit, DEPTH))
        high = tl.where(found >= count, limit, high)
        low = tl.where(found <= SLOTS, limit, low)  # With both, the bisection ends.

    # If ties leave no such limit, the keys that equal `low` take the slots that are left.
    below = _count_below(keys, low, DEPTH)
    tied = _count_below(keys, high, DEPTH) - below
    next_below = tl.cumsum(below) - below
    next_tied = tl.cumsum(tied) - tied + tl.sum(below)
    for j in tl.static_range(DEPTH):
        is_below, is_taken = keys[j] < low, keys[j] < high
        slot = tl.where(is_below, next_below, next_tied)
        packed = (keys[j].to(tl.int64) << 32) | (first_members + j * across).to(tl.uint32)
        tl.store(slots + slot, packed, mask=is_taken & (slot < SLOTS))
        next_below += is_below
        next_tied += is_taken & ~is_below
    tl.debug_barrier()
    slot = tl.arange(0, SLOTS)
    return tl.sort(tl.load(slots + slot, mask=slot < tl.sum(below + tied), other=2**63 - 1))


@triton.jit
def _count_below(keys: tl.tuple, limit: tl.tensor, DEPTH: tl.constexpr) -> tl.tensor:
    counts = tl.zeros_like(keys[0])
    for j in tl.static_range(DEPTH):
        counts += keys[j] < limit
    return counts
