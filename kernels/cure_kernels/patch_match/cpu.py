"""A pass of PatchMatch in Numba. Anchors read only the old offsets, so their order is free."""

from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cure_kernels.anchors import FEATURES, Anchors
from cure_kernels.patch_match.terms import NEIGHBOURS, Cost, Tries
from cure_kernels.simd import (
    Floats,
    Ints,
    add_lanes,
    compiled,
    fma,
    load_eight,
    splat_eight,
    store,
)
from cure_kernels.threads import run_each, split

Flags = NDArray[np.bool_]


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
    images = [tensor.contiguous().numpy() for tensor in (targets, trust, source)]
    masks = usable.contiguous().numpy(), active.contiguous().numpy()
    old = offsets.contiguous().numpy()
    found = old.copy()
    shifts = np.zeros((*old.shape[:4], FEATURES), np.float32)
    forgiven, metric = (tensor.contiguous().numpy() for tensor in cost)
    plan = tries.jump, tries.reach, tries.random_count, tries.first_draw
    draws = tries.draws.contiguous().numpy()

    def work(hole: int, piece: slice) -> None:
        _match_rows(
            (piece.start, piece.stop),
            tuple(image[hole] for image in images),
            tuple(mask[hole] for mask in masks),
            tuple(anchors),
            (forgiven, metric[hole]),
            *(plan, draws, old[hole], found[hole], shifts[hole]),
        )

    holes, guesses, rows, columns = old.shape[:4]
    for hole in range(holes):
        run_each(partial(work, hole), split(guesses * rows, 1 + 512 // columns))
    return torch.from_numpy(found), torch.from_numpy(shifts)


@compiled
def _match_rows(
    lines: tuple[int, int],
    images: tuple[Floats, Floats, Floats],
    masks: tuple[Flags, Flags],
    anchors: tuple[int, ...],
    terms: tuple[Floats, Floats],
    plan: tuple[int, int, int, int],
    draws: Ints,
    old: Ints,
    found: Ints,
    shifts: Floats,
) -> None:
    """Match some rows of one hole's anchors, counted on through the guesses."""
    targets, trust, source = images
    usable, active = masks
    height, width, top, left, patch, stride, spacing = anchors
    forgiven, metric = terms
    jump, reach, random_count, first_draw = plan
    rows, columns = active.shape
    row_steps = (0, -1, 1, 0, 0, -jump, jump, 0, 0)
    column_steps = (0, 0, 0, -1, 1, 0, 0, -jump, jump)
    tried = np.empty(NEIGHBOURS + random_count, np.int64)
    pixel_step = spacing * FEATURES
    line_step = pixel_step * source.shape[1]
    zero = splat_eight(0)

    for line in range(lines[0], lines[1]):
        guess, row = divmod(line, rows)
        y = min(row * stride, height - patch)
        for column in range(columns):
            if not active[row, column]:
                continue
            x = min(column * stride, width - patch)
            number = line * columns + column
            total_trust = np.float32(0)
            for i in range(patch):
                for j in range(patch):
                    total_trust += trust[np.uint64(y + i), np.uint64(x + j)]
            shift_per_sum = load_eight(forgiven, 0) * splat_eight(1 / total_trust)
            a, b, c = metric[row, column, 0], metric[row, column, 1], metric[row, column, 2]
            draw = (first_draw + number * random_count) % len(draws)
            best_dy, best_dx = old[guess, row, column, 0], old[guess, row, column, 1]
            lowest, best_shift, count = np.float32(np.inf), zero, 0

            for attempt in range(NEIGHBOURS + random_count):
                if attempt < NEIGHBOURS:
                    other_row = min(max(row + row_steps[attempt], 0), rows - 1)
                    other_column = min(max(column + column_steps[attempt], 0), columns - 1)
                    dy = old[guess, other_row, other_column, 0]
                    dx = old[guess, other_row, other_column, 1]
                else:
                    radius = reach >> (attempt - NEIGHBOURS)
                    dy = best_dy + (draws[draw, 0] * (2 * radius + 1) >> 16) - radius
                    dx = best_dx + (draws[draw, 1] * (2 * radius + 1) >> 16) - radius
                    draw = draw + 1 if draw + 1 < len(draws) else 0

                source_y, source_x = (top + y) * spacing + dy, (left + x) * spacing + dx
                if not (0 <= source_y < usable.shape[0] and 0 <= source_x < usable.shape[1]):
                    continue
                if not usable[source_y, source_x]:
                    continue
                # Neighbours often agree, and an offset need be judged only once.
                corner = (source_y * source.shape[1] + source_x) * FEATURES
                repeated = False
                for earlier in range(count):
                    repeated |= tried[earlier] == corner
                if repeated:
                    continue
                tried[count] = corner
                count += 1

                sums, squares = zero, zero
                for i in range(patch):
                    guess_start = ((guess * height + y + i) * width + x) * FEATURES
                    other = corner + i * line_step
                    # Sums for each line keep the chains of additions short.
                    line_sums, line_squares = zero, zero
                    for j in range(patch):
                        difference = load_eight(targets, guess_start) - load_eight(source, other)
                        weight = splat_eight(trust[np.uint64(y + i), np.uint64(x + j)])
                        weighted = weight * difference
                        line_sums = line_sums + weighted
                        line_squares = fma(weighted, difference, line_squares)
                        guess_start += FEATURES
                        other += pixel_step
                    sums, squares = sums + line_sums, squares + line_squares
                shift = sums * shift_per_sum
                error = add_lanes(squares - shift * sums)
                down, across = np.float32(dy), np.float32(dx)
                length = np.sqrt(a * down * down + b * down * across + c * across * across)
                price = error * (np.float32(1) + length)
                if price < lowest:
                    lowest, best_shift, best_dy, best_dx = price, shift, dy, dx

            found[guess, row, column, 0] = best_dy
            found[guess, row, column, 1] = best_dx
            store(shifts, number * FEATURES, best_shift)
