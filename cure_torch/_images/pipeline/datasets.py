"""`inpaint` for an xarray `Dataset`, whose variables become the same volumes as a file's do."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._core.progress import Advance, share_of
from cure_torch._core.volume import Pixels
from cure_torch._images.io.dimensions import split_dimensions, units_of
from cure_torch._images.io.grids import GridVolume, choose_variables, unfilled_variables, volumes_of
from cure_torch._images.masks.sources.given import flags_like
from cure_torch._images.masks.volume_mask import report_blank_planes
from cure_torch._images.pipeline.arrays import options_for, task_for
from cure_torch._images.pipeline.lazy import fill_lazily, is_lazy
from cure_torch._images.pipeline.run import run
from cure_torch._images.planner.blocks import Task
from cure_torch._images.planner.budget import Budget


def fill_dataset(dataset: Any, mask: Any, ignore: Any, options: Options, advance: Advance) -> Any:
    """Return the dataset with its gridded variables filled, and their errors if asked for."""
    filled = dataset.copy()
    errors = dataset.drop_vars(list(dataset)).drop_attrs(deep=False)
    variables = choose_variables(dict(dataset), (), "the dataset")
    tasks: list[Task] = []
    for name, array in variables.items():
        dimensions = split_dimensions(array)
        assert dimensions is not None  # The variable lies on a grid.
        masks = [
            None if given is None else flags_like(argument, given, array, dimensions[2:])
            for argument, given in (("mask", mask), ("ignore", ignore))
        ]
        if is_lazy(array):
            values, std = _fill_lazy_variable(array, masks, options)
        else:
            share = share_of(advance, 1 / len(variables))
            values, std = _fill_loaded_variable(array, masks, options, share, tasks)
        filled[name] = array.copy(data=values)
        if options.std:
            errors[name] = type(array)(std, array.coords, array.dims, name, units_of(array))
            if (mapping := array.attrs.get("grid_mapping")) in dataset.data_vars:
                errors[mapping] = dataset[mapping]

    is_lazy_anywhere = any(map(is_lazy, variables.values()))
    is_unchanged = not is_lazy_anywhere and not any(task.methods for task in tasks)
    report_blank_planes((task.mask for task in tasks), is_unchanged)
    for sentence in unfilled_variables(dict(dataset), variables):
        warn(sentence)
    return (filled, errors) if options.std else filled


def _fill_loaded_variable(
    array: Any, masks: list[Any], options: Options, advance: Advance, tasks: list[Task]
) -> tuple[Pixels, Pixels | None]:
    """Return the filled values and their standard deviations, and add to the finished `tasks`."""
    values, std = array.values.copy(), None
    volumes = list(volumes_of(str(array.name), array, values))
    for volume in volumes:
        mask, ignore = (
            flags if flags is None else np.asarray(flags) for flags in _parts(volume, masks)
        )
        volume_options, budget = options_for(volume, options), Budget(options.max_memory)
        task = task_for(volume, mask, ignore, volume_options, budget)
        run([task], volume_options, budget, share_of(advance, 1 / len(volumes)))
        if task.std:
            std = np.zeros(array.shape, task.std.dtype) if std is None else std
            volume.store_in(std, task.std)
        tasks.append(replace(task, std=None))
    return values, std


def _fill_lazy_variable(array: Any, masks: list[Any], options: Options) -> tuple[Any, Any]:
    """Return the filled values and their standard deviations as Dask arrays."""
    import dask.array

    volumes = list(volumes_of(str(array.name), array, None))
    parts = []
    for volume in volumes:
        values, mask, ignore = _parts(volume, [array.data, *masks])
        results = fill_lazily(values, mask, ignore, volume.holding, options)
        parts.append([volume.axes.as_stored(result) for result in results])

    # The volumes came in the order of their indices along the variable's further dimensions.
    fixed = volumes[0].axes.fixed
    counts = [array.sizes[name] if name in fixed else 1 for name in array.dims]

    def joined(output: int) -> Any:
        numbers = np.arange(len(volumes)).reshape(counts)
        return dask.array.block(_nested([part[output] for part in parts], numbers))

    return joined(0), joined(1)


def _nested(items: list[Any], numbers: Any) -> Any:
    """Arrange the items in nested lists, as an array of their numbers says."""
    return [_nested(items, row) for row in numbers] if numbers.ndim else items[numbers]


def _parts(volume: GridVolume, arrays: list[Any]) -> Iterator[Any]:
    """Yield the (T, C, H, W) part that a volume has of each array with its variable's shape."""
    index = volume.axes.index(slice(None), volume.whole)
    for array in arrays:
        yield None if array is None else volume.axes.as_volume(array[index])
