"""The window search in Numba.

A vector holds the candidates at neighbouring horizontal shifts. A patch distance is the sum of
its column distances, and a reference reuses the columns that it shares with the one before it, so
a search at every pixel costs two passes over a patch's side and not one over its area.
"""

import numpy as np
import torch
from torch import Tensor

from cure_kernels.simd import (
    LANES,
    Floats,
    Ints,
    compiled,
    count_bits,
    flat,
    fma,
    less,
    load,
    scratch,
    splat,
    spread,
    store,
    whole_vectors,
)
from cure_kernels.threads import run_each, split

_ROWS = 4  # Rows of the window summed at once, to hide the latency of each sum.

_Layout = tuple[tuple[int, int, int, int], int, int, int]  # The shape, margin, patch and radius.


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
    side = 2 * radius + 1
    # Shifts that leave the image read this margin or a neighbouring row, and are then discarded.
    margin = (radius + _ROWS) * image.shape[3] + radius + LANES
    pixels, weights, numbers = flat(image, margin), flat(trust), references.contiguous().numpy()

    squares = np.arange(-radius, radius + 1) ** 2
    rows = -(-side // _ROWS) * _ROWS
    bias = np.full((2 * frames + 1, rows, whole_vectors(side)), np.inf, np.float32)
    bias[:, :side, :side] = penalty[0] * squares[:, None] + penalty[1] * squares
    bias[frames, radius, radius] = -1  # The reference leads, even among exact duplicates.

    members = np.empty((len(numbers), count), np.int32)
    distances = np.empty((len(numbers), count), np.float32)
    layout = (tuple(image.shape), margin, patch, radius)
    run_each(
        lambda s: _search(pixels, weights, layout, bias, numbers[s], members[s], distances[s]),
        split(len(numbers), 128),
    )
    return torch.from_numpy(members), torch.from_numpy(distances)


@compiled
def _search(
    pixels: Floats,
    trust: Floats,
    layout: _Layout,
    bias: Floats,
    references: Ints,
    members: Ints,
    distances: Floats,
) -> None:
    (items, channels, height, width), margin, patch, radius = layout
    down, across = height - patch + 1, width - patch + 1
    (depth, rows, pitch), size = bias.shape, bias.size
    frames, plane = depth // 2, rows * pitch
    columns = scratch(size * patch)  # A ring of column distances, indexed by column % patch.
    total, edge, terms = scratch(size), scratch(pitch), scratch((channels + 1) * patch)
    near, near_at = scratch(size), np.empty(size, np.int32)
    limit, previous = np.float32(1), -patch

    for g, number in enumerate(references):
        image, top, left = number // (down * across), number // across % down, number % across
        step = number - previous
        for x in range(left + (patch - step if 0 < step <= min(left, patch) else 0), left + patch):
            reference_start = margin + (image * channels * height + top) * width + x
            weights = trust[(image * height + top) * width + x :]
            _prepare_terms(pixels, reference_start, weights, layout, terms)
            for frame in range(max(0, frames - image), min(depth, items + frames - image)):
                centre = reference_start + (frame - frames) * channels * height * width
                out = columns[x % patch * size + frame * plane :]
                _column(pixels, centre, layout, rows, pitch, terms, out)
        previous = number

        for x in range(pitch):
            edge[x] = 0 if 0 <= left + x - radius < across else np.inf
        for frame in range(depth):
            has_frame = 0 <= image + frame - frames < items
            for y in range(rows):
                row_edge = splat(0.0 if has_frame and 0 <= top + y - radius < down else np.inf)
                for x in range(0, pitch, LANES):
                    at = frame * plane + y * pitch + x
                    v = load(bias, at) + load(edge, x) + row_edge
                    for column in range(left % patch, patch):
                        v = v + load(columns, column * size + at)
                    for column in range(left % patch):
                        v = v + load(columns, column * size + at)
                    store(total, at, v)

        limit = _find_limit(total, size, members.shape[1], limit)
        _rank_below(total, size, limit, near, near_at, members[g], distances[g])
        for i in range(members.shape[1]):
            layer, place = divmod(np.uint32(members[g, i]), np.uint32(plane))
            shift_y, shift_x = divmod(place, np.uint32(pitch))
            dt, dy, dx = layer - frames, shift_y - radius, shift_x - radius
            members[g, i] = number + (dt * down + dy) * across + dx


@compiled
def _prepare_terms(
    pixels: Floats, reference_start: int, trust: Floats, layout: _Layout, terms: Floats
) -> None:
    """For one column of the reference, write w (v - own)^2 as (root v + offset)^2.

    That takes two operations instead of three.
    """
    (_, channels, height, width), _, patch, _ = layout
    roots, offsets = terms[:patch], terms[patch:]
    for row in range(patch):
        roots[row] = np.sqrt(trust[row * width])
        for channel in range(channels):
            value = pixels[reference_start + (channel * height + row) * width]
            offsets[channel * patch + row] = -roots[row] * value


@compiled
def _column(
    pixels: Floats, centre: int, layout: _Layout, rows: int, pitch: int, terms: Floats, out: Floats
) -> None:
    """The distance from one column of the reference to that column at every shift from `centre`."""
    (_, channels, height, width), _, patch, radius = layout
    roots, offsets = terms[:patch], terms[patch:]
    for y in range(0, rows, _ROWS):
        for x in range(0, pitch, LANES):
            shift = (y - radius) * width + x - radius
            s0 = s1 = s2 = s3 = splat(0.0)
            for channel in range(channels):
                at = centre + channel * height * width + shift
                # Each row that is loaded serves four shifts in turn.
                v0, v1 = load(pixels, at), load(pixels, at + width)
                v2 = load(pixels, at + 2 * width)
                for row in range(patch):
                    v3 = load(pixels, at + 3 * width)
                    root, offset = spread(roots, row), spread(offsets, channel * patch + row)
                    d0, d1 = fma(v0, root, offset), fma(v1, root, offset)
                    d2, d3 = fma(v2, root, offset), fma(v3, root, offset)
                    s0, s1, s2, s3 = (
                        fma(d0, d0, s0),
                        fma(d1, d1, s1),
                        fma(d2, d2, s2),
                        fma(d3, d3, s3),
                    )
                    v0, v1, v2 = v1, v2, v3
                    at += width
            store(out, y * pitch + x, s0)
            store(out, (y + 1) * pitch + x, s1)
            store(out, (y + 2) * pitch + x, s2)
            store(out, (y + 3) * pitch + x, s3)


@compiled
def _count_below(values: Floats, size: int, limit: np.float32) -> int:
    found, limits = 0, splat(limit)
    for at in range(0, size, LANES):
        found += count_bits(less(load(values, at), limits))
    return found


@compiled
def _find_limit(values: Floats, size: int, count: int, guess: np.float32) -> np.float32:
    """Bisect for a limit with `count` values below it, or a few more."""
    low, high = np.float32(0), np.float32(np.inf)
    limit = guess if low < guess < high else np.float32(1)
    for attempt in range(40):
        found = _count_below(values, size, limit)
        if count <= found <= count + LANES:
            return limit
        if found < count:
            low = limit
        else:
            high = limit
        leap = 1 + 0.1 * 3.0**attempt
        if high == np.inf:
            limit = np.float32(low * leap)
        elif low == 0:
            limit = np.float32(high / leap)
        else:
            limit = np.float32(np.sqrt(1.0 * low * high))
    return high  # Ties leave no such limit; more candidates only cost time.


@compiled
def _rank_below(
    values: Floats,
    size: int,
    limit: np.float32,
    near: Floats,
    near_at: Ints,
    places: Ints,
    smallest: Floats,
) -> None:
    """Write the smallest values in order, with their places. Ranks are found by counting."""
    found = 0
    for at in range(0, size, LANES):
        bits = less(load(values, at), splat(limit))
        while bits:
            near_at[found] = at + count_bits((bits & -bits) - 1)
            near[found] = values[near_at[found]]
            found += 1
            bits &= bits - 1
    store(near, found, splat(np.inf))
    smallest[:] = -1
    for i in range(found):
        rank = _count_below(near, found, near[i])
        while rank < len(places) and smallest[rank] >= 0:  # Ties keep their order in the window.
            rank += 1
        if rank < len(places):
            places[rank], smallest[rank] = near_at[i], max(near[i], np.float32(0))
    for rank in range(len(places)):
        if smallest[rank] < 0:  # Distances overflowed. No wild index may leave this kernel.
            places[rank], smallest[rank] = places[0] if rank else near_at[0], np.inf
