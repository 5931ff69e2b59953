"""`inpaint` for an xarray `Dataset`, and for what dask computes lazily."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cure_torch._core.notices import warn
from cure_torch._images.io.containers import is_a
from cure_torch._images.io.dimensions import split_dimensions
from cure_torch._images.io.grids import choose_variables
from cure_torch._images.masks.alignment import align_by_coordinates

Fill = Callable[..., Any]  # `inpaint` with its options. It takes an image, a mask and more options.

_DATES, _OVERLAP = 24, 6  # A task fills so many dates, and reads so many more on each side.


def is_lazy(image: Any) -> bool:
    return is_a(image, "xarray", "DataArray") and image.chunks is not None


def fill_dataset(dataset: Any, mask: Any, ignore: Any, fill: Fill, return_std: bool) -> Any:
    """Fill the gridded variables as the command does those of a file."""
    filled, deviations = dataset.copy(), dataset.drop_vars(list(dataset)).drop_attrs(deep=False)
    for name, array in choose_variables(dict(dataset), (), "the dataset").items():
        results = _fill_variable(array, mask, ignore, fill)
        filled[name] = array.copy(data=results[0].transpose(*array.dims).data)
        if return_std:
            deviations[name] = results[1].transpose(*array.dims)
    return (filled, deviations) if return_std else filled


def _fill_variable(array: Any, mask: Any, ignore: Any, fill: Fill) -> tuple[Any, ...]:
    """Return the filled variable, and its deviations if those are asked for."""
    import xarray

    dimensions = split_dimensions(array)
    assert dimensions is not None
    for other in (own for own in array.dims if own not in dimensions):
        parts = []
        for index in range(array.sizes[other]):
            own, own_mask, own_ignore = (_at(each, other, index) for each in (array, mask, ignore))
            parts.append(_fill_variable(own, own_mask, own_ignore, fill))
        return tuple(
            xarray.concat(own, other, coords="minimal", compat="override")
            for own in zip(*parts, strict=True)
        )

    is_series = dimensions.frames is not None
    if is_series and ignore is None:
        ignore = array.isnull().all(dimensions.frames)
        if not is_lazy(array) and ignore.any():
            share = ignore.mean().item()
            warn(f"{share:.0%} of {array.name} is missing on every date, and stays missing")
    channel_axis = array.dims.index(dimensions.channels) if dimensions.channels else None
    options = {"stack": is_series, "channel_axis": channel_axis, "measured": True}
    results = fill(array, mask, ignore=ignore, **options)
    return results if isinstance(results, tuple) else (results,)


def _at(array: Any, dimension: Any, index: int) -> Any:
    return (
        array.isel({dimension: index}, drop=True)
        if dimension in getattr(array, "dims", ())
        else array
    )


def lazy_flags(name: str, mask: Any, image: Any) -> Any:
    """Return a mask as a dask array of the image's shape."""
    import dask.array

    if is_lazy(mask) and all(
        own.equals(image.indexes.get(key)) for key, own in mask.indexes.items()
    ):
        return mask.astype(bool).broadcast_like(image).transpose(*image.dims).data
    if is_a(mask, "xarray", "DataArray"):
        flags = align_by_coordinates(name, mask, image)
    elif np.ndim(mask) == 2 < image.ndim and (dimensions := split_dimensions(image)):
        sides = [own for own in image.dims if own in dimensions[2:]]
        flags = align_by_coordinates(name, type(image)(np.asarray(mask), dims=sides), image)
    else:
        flags = np.asarray(mask, bool)
    return dask.array.broadcast_to(dask.array.asarray(flags), image.shape)


def fill_lazily(array: Any, masks: list[Any], fill: Fill, stack: bool, return_std: bool) -> Any:
    """Return a lazy `DataArray`, or two. A task takes whole frames, and of a stack a run of them.

    masks: The mask and what is ignored, each as flags with the array's shape.
    """
    import dask.array

    dimensions = split_dimensions(array)
    along = dimensions.frames if stack and dimensions else None
    chunks = [_DATES if own == along else -1 for own in array.dims]
    depth = {
        axis: min(_OVERLAP, array.shape[axis]) * (own == along)
        for axis, own in enumerate(array.dims)
    }
    inputs = [dask.array.asarray(own).rechunk(chunks) for own in (array.data, *masks)]
    wider = [dask.array.overlap.overlap(own, depth, "none") for own in inputs]
    # The tasks get no coordinates along the stack, which differ from one to the next.
    coordinates = {name: own for name, own in array.indexes.items() if name != along}
    form = {"dims": array.dims, "coords": coordinates, "attrs": array.attrs, "name": array.name}
    task = partial(_fill_chunk, fill, form)
    results = dask.array.map_blocks(
        task, *wider, dtype=object, meta=np.empty((0,) * array.ndim, object)
    )

    def part(number: int, dtype: Any) -> Any:
        own = results.map_blocks(
            _pick, number, dtype=dtype, meta=np.empty((0,) * array.ndim, dtype)
        )
        return dask.array.overlap.trim_internal(own, depth, "none")

    filled = array.copy(data=part(0, array.dtype))
    if not return_std:
        return filled
    std = array.copy(data=part(1, "f8" if array.dtype.itemsize == 8 else "f4")).drop_encoding()
    std.attrs = {key: array.attrs[key] for key in array.attrs.keys() & {"units"}}
    return filled, std


def _fill_chunk(fill: Fill, form: dict[str, Any], values: Any, mask: Any, ignore: Any) -> Any:
    import xarray

    results = fill(xarray.DataArray(values, **form), mask, ignore=ignore)
    return [own.values for own in (results if isinstance(results, tuple) else (results,))]


def _pick(results: Any, number: int) -> Any:
    return results[number]
