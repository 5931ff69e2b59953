"""The vote in Triton. Each pixel gathers from its own voters, so nothing is added atomically."""

import triton
import triton.language as tl
from torch import Tensor

from cure_kernels.anchors import FEATURES, Anchors
from cure_kernels.blocks_gpu import entry, launch

_PIXELS = 64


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
    holes, guesses = offsets.shape[:2]
    result = known.new_empty(holes, guesses, *known.shape[1:])
    inputs = known, lacking, source, offsets, shifts, weights
    launch(
        kernel,
        (triton.cdiv(lacking[0].numel(), _PIXELS), guesses, holes),
        *(tensor.contiguous() for tensor in inputs),
        *(result, *anchors, *anchors.shape, *source.shape[1:3]),
        PIXELS=_PIXELS,
        FEATURES=FEATURES,
        num_warps=8,
    )
    return result


@entry
def kernel(
    known: tl.tensor,
    lacking: tl.tensor,
    source: tl.tensor,
    offsets: tl.tensor,
    shifts: tl.tensor,
    weights: tl.tensor,
    result: tl.tensor,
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
    PIXELS: tl.constexpr,
    FEATURES: tl.constexpr,
) -> None:
    hole = tl.program_id(2).to(tl.int64)
    guess = hole * tl.num_programs(1) + tl.program_id(1)
    known += hole * height * width * FEATURES
    lacking += hole * height * width
    source += hole * source_height * source_width * FEATURES
    weights += hole * rows * columns
    pixel = tl.program_id(0).to(tl.int64) * PIXELS + tl.arange(0, PIXELS)[:, None]
    feature = tl.arange(0, FEATURES)[None, :]
    real = pixel < height * width
    y, x = pixel // width, pixel % width
    share = tl.load(lacking + pixel, mask=real, other=0.0)
    first_row = tl.maximum(y - patch + stride, 0) // stride
    first_column = tl.maximum(x - patch + stride, 0) // stride
    # The last anchor lies off the grid, so one more than the stride allows may cover a pixel.
    most_voters = (patch + stride - 1) // stride + 1

    sums = tl.zeros((PIXELS, FEATURES), tl.float32)
    total = tl.zeros((PIXELS, 1), tl.float32)
    for down in range(most_voters):
        row = first_row + down
        in_row = (row < rows) & (y >= tl.minimum(row * stride, height - patch))
        for across in range(most_voters):
            column = first_column + across
            in_column = (column < columns) & (x >= tl.minimum(column * stride, width - patch))
            covers = (share > 0) & in_row & in_column
            weight = tl.load(weights + row * columns + column, mask=covers, other=0.0)
            votes = weight > 0
            anchor = (guess * rows + row) * columns + column
            source_y = (top + y) * spacing + tl.load(offsets + 2 * anchor, mask=votes, other=0)
            source_x = (left + x) * spacing + tl.load(offsets + 2 * anchor + 1, mask=votes, other=0)
            at = (source_y * source_width + source_x) * FEATURES + feature
            said = tl.load(source + at, mask=votes, other=0.0)
            said += tl.load(shifts + anchor * FEATURES + feature, mask=votes, other=0.0)
            sums += weight * said
            total += weight

    value = tl.load(known + pixel * FEATURES + feature, mask=real, other=0.0)
    value += share / tl.where(total > 0, total, 1.0) * sums
    tl.store(result + (guess * height * width + pixel) * FEATURES + feature, value, mask=real)
