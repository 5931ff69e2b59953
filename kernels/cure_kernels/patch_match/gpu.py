"""A pass of PatchMatch in Triton: one program for each anchor, whose patch stays in registers."""

import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.anchors import FEATURES, Anchors
from cure_kernels.blocks_gpu import entry, launch
from cure_kernels.patch_match.terms import NEIGHBOURS, Cost, Tries


def patch_match(
    targets: Tensor,
    trust: Tensor,
    source: Tensor,
    usable: Tensor,
    anchors: Anchors,
    active: Tensor,
    offsets: Tensor,
    cost: Cost,
    tries: Tries,
) -> tuple[Tensor, Tensor]:
    """Compute what the function of this name in `reference.py` does."""
    found = offsets.new_empty(offsets.shape)
    shifts = targets.new_empty(*offsets.shape[:4], FEATURES)
    inputs = targets, trust, source, usable, active, offsets, *cost, tries.draws
    launch(
        kernel,
        (offsets[0].numel() // 2, len(offsets)),
        *(tensor.contiguous() for tensor in inputs),
        *(found, shifts, *anchors, *anchors.shape, *source.shape[1:3], *usable.shape[1:]),
        *(tries.jump, tries.reach, tries.random_count),
        *(tries.first_draw, len(tries.draws)),
        PIXELS=triton.next_power_of_2(anchors.patch**2),
        FEATURES=FEATURES,
        NEIGHBOURS=NEIGHBOURS,
        num_warps=2,
    )
    return found, shifts


@entry
def kernel(
    targets: tl.tensor,
    trust: tl.tensor,
    source: tl.tensor,
    usable: tl.tensor,
    active: tl.tensor,
    offsets: tl.tensor,
    forgiven: tl.tensor,
    metric: tl.tensor,
    draws: tl.tensor,
    found: tl.tensor,
    shifts: tl.tensor,
    height: int,
    width: int,
    top: int,
    left: int,
    patch: int,
    stride: int,
    spacing: int,
    rows: int,
    columns: int,
    source_height: int,
    source_width: int,
    usable_height: int,
    usable_width: int,
    jump: int,
    reach: int,
    random_count: int,
    first_draw: int,
    draw_count: int,
    PIXELS: tl.constexpr,
    FEATURES: tl.constexpr,
    NEIGHBOURS: tl.constexpr,
) -> None:
    hole, in_hole = tl.program_id(1).to(tl.int64), tl.program_id(0)
    number = hole * tl.num_programs(0) + in_hole
    guess, row, column = number // (rows * columns), in_hole // columns % rows, in_hole % columns
    trust += hole * height * width
    source += hole * source_height * source_width * FEATURES
    usable += hole * usable_height * usable_width
    feature = tl.arange(0, FEATURES)
    best_dy = tl.load(offsets + 2 * number).to(tl.int64)
    best_dx = tl.load(offsets + 2 * number + 1).to(tl.int64)
    best_shift = tl.zeros((FEATURES,), tl.float32)

    if tl.load(active + (hole * rows + row) * columns + column):
        y = tl.minimum(row * stride, height - patch)
        x = tl.minimum(column * stride, width - patch)
        pixel = tl.arange(0, PIXELS)[:, None]
        real = pixel < patch * patch
        guess_pixel = (y + pixel // patch) * width + x + pixel % patch
        weights = tl.load(trust + guess_pixel, mask=real, other=0.0)
        guess_pixel = (guess * height * width + guess_pixel) * FEATURES + feature[None, :]
        values = tl.load(targets + guess_pixel, mask=real, other=0.0)
        shift_per_sum = tl.load(forgiven + feature) / tl.sum(weights)
        within = (pixel // patch * source_width + pixel % patch) * spacing * FEATURES
        within = within + feature[None, :]
        anchor_draw = first_draw + in_hole.to(tl.int64) * random_count
        terms = metric + 3 * ((hole * rows + row) * columns + column)
        a, b, c = tl.load(terms), tl.load(terms + 1), tl.load(terms + 2)
        lowest = tl.full((), float("inf"), tl.float32)

        for attempt in range(NEIGHBOURS + random_count):
            if attempt < NEIGHBOURS:
                # Attempts 1 to 4 go up, down, left and right; 5 to 8 do so by the jump.
                length = tl.where(attempt == 0, 0, tl.where(attempt < 5, 1, jump))
                step = tl.where(attempt % 2 == 1, -length, length)
                vertical = (attempt + 3) % 4 < 2
                other_row = row + tl.where(vertical, step, 0)
                other_row = tl.minimum(tl.maximum(other_row, 0), rows - 1)
                other_column = column + tl.where(vertical, 0, step)
                other_column = tl.minimum(tl.maximum(other_column, 0), columns - 1)
                other = (guess * rows + other_row) * columns + other_column
                dy = tl.load(offsets + 2 * other).to(tl.int64)
                dx = tl.load(offsets + 2 * other + 1).to(tl.int64)
            else:
                radius = reach >> (attempt - NEIGHBOURS)
                draw = (anchor_draw + attempt - NEIGHBOURS) % draw_count
                draw_y = tl.load(draws + 2 * draw).to(tl.int64)
                draw_x = tl.load(draws + 2 * draw + 1).to(tl.int64)
                dy = best_dy + (draw_y * (2 * radius + 1) >> 16) - radius
                dx = best_dx + (draw_x * (2 * radius + 1) >> 16) - radius

            source_y, source_x = (top + y) * spacing + dy, (left + x) * spacing + dx
            inside = (source_y >= 0) & (source_y < usable_height)
            inside = inside & (source_x >= 0) & (source_x < usable_width)
            if tl.load(usable + source_y * usable_width + source_x, mask=inside, other=0):
                corner = (source_y * source_width + source_x) * FEATURES
                differences = values - tl.load(source + corner + within, mask=real, other=0.0)
                weighted = weights * differences
                sums = tl.sum(weighted, axis=0)
                shift = sums * shift_per_sum
                error = tl.sum(tl.sum(weighted * differences, axis=0) - shift * sums)
                down, across = dy.to(tl.float32), dx.to(tl.float32)
                distance = tl.sqrt(a * down * down + b * down * across + c * across * across)
                price = error * (1 + distance)
                if price < lowest:
                    lowest, best_shift, best_dy, best_dx = price, shift, dy, dx

    tl.store(found + 2 * number, best_dy.to(tl.int32))
    tl.store(found + 2 * number + 1, best_dx.to(tl.int32))
    tl.store(shifts + number * FEATURES + feature, best_shift)
