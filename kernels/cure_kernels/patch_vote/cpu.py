"""The vote in Numba. Each pixel gathers from its own voters, so rows are independent."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from cure_kernels.anchors import FEATURES, Anchors
from cure_kernels.simd import Floats, Ints, compiled, fma, load_eight, splat_eight, store
from cure_kernels.threads import run_each, split


def patch_vote(
    known: Tensor,
    lacking: Tensor,
    source: Tensor,
    anchors: Anchors,
    offsets: Tensor,
    shifts: Tensor,
    weights: Tensor,
) -> Tensor:
    """Compute what the function of this name in `reference.py` does."""
    inputs = known, lacking, source, offsets, shifts, weights
    arrays = [tensor.contiguous().numpy() for tensor in inputs]
    holes, guesses = offsets.shape[:2]
    result = np.empty((holes, guesses, *known.shape[1:]), np.float32)

    def work(hole: int, piece: slice) -> None:
        hole_arrays = (array[hole] for array in (result, *arrays))
        _vote_rows(piece.start, piece.stop, tuple(anchors), *hole_arrays)

    for hole in range(holes):
        run_each(partial(work, hole), split(guesses * anchors.height, 1 + 4096 // anchors.width))
    return torch.from_numpy(result)


@compiled
def _vote_rows(
    first: int,
    last: int,
    anchors: tuple[int, ...],
    result: Floats,
    known: Floats,
    lacking: Floats,
    source: Floats,
    offsets: Ints,
    shifts: Floats,
    weights: Floats,
) -> None:
    """Vote on some rows of one hole's pixels, counted on through the guesses."""
    height, width, top, left, patch, stride, spacing = anchors
    rows, columns = weights.shape
    row_spans = _voters(height, rows, patch, stride)
    column_spans = _voters(width, columns, patch, stride)

    for line in range(first, last):
        guess, y = divmod(line, height)
        for x in range(width):
            value = load_eight(known, (y * width + x) * FEATURES)
            if lacking[y, x] > 0:
                sums, total = splat_eight(0), np.float32(0)
                for row in range(row_spans[y, 0], row_spans[y, 1]):
                    for column in range(column_spans[x, 0], column_spans[x, 1]):
                        weight = weights[row, column]
                        if weight == 0:
                            continue
                        source_y = (top + y) * spacing + offsets[guess, row, column, 0]
                        source_x = (left + x) * spacing + offsets[guess, row, column, 1]
                        pixel = (source_y * source.shape[1] + source_x) * FEATURES
                        anchor = ((guess * rows + row) * columns + column) * FEATURES
                        said = load_eight(source, pixel) + load_eight(shifts, anchor)
                        sums = fma(splat_eight(weight), said, sums)
                        total += weight
                if total > 0:
                    value = fma(splat_eight(lacking[y, x] / total), sums, value)
            store(result, (line * width + x) * FEATURES, value)


@compiled
def _voters(length: int, count: int, patch: int, stride: int) -> Ints:
    """For each pixel along an axis, return the first anchor that covers it and the one past the
    last.
    """
    spans = np.empty((length, 2), np.int32)
    for at in range(length):
        spans[at, 0] = max(0, (at - patch + stride) // stride)
        spans[at, 1] = count if at >= length - patch else at // stride + 1
    return spans
