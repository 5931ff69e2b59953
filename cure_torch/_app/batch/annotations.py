"""Gives each image of a batch its own annotations, so that no worker has to read their files."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cure_torch._app.batch.job import Masks
from cure_torch._core.notices import listening
from cure_torch._core.options import Options
from cure_torch._images.io.opening import open_image
from cure_torch._images.io.pairing import Fit, ImageIndex
from cure_torch._images.io.registry import is_video, stem_of
from cure_torch._images.masks.annotations.annotation import Annotation, Catalogue, Entry
from cure_torch._images.masks.annotations.maps import MapIndex
from cure_torch._images.masks.classes import Class, choose, listed_classes

_ONLY = Fit(0, False, False, False)  # The fit of an annotation file that names no image.


def assign_annotations(
    catalogue: Catalogue, mask: Path, source: Path, names: list[str], options: Options
) -> Masks:
    """Give each image of the folder `source` its shapes of the chosen classes, or none."""
    if options.mask_bits:
        raise ValueError(
            f"--mask-bits needs a mask that is an image, but {mask} holds annotations."
        )
    entries = _of_classes(catalogue, mask, options.mask_class)
    images = ImageIndex(source, names)
    candidates: dict[str, list[tuple[Fit, Entry]]] = defaultdict(list)
    unpaired = []
    for entry in entries:
        fits = dict.fromkeys(names, _ONLY) if entry.image is None else images.named(entry.image)
        for name, fit in fits.items():
            candidates[name].append((fit, entry))
        if not fits and (entry.error or entry.annotation.shapes):
            unpaired.append(entry.error or _called(entry))

    found: dict[str, Path | Annotation] = dict.fromkeys(names, Annotation(mask))
    problems, maps = {}, dict[Path, MapIndex]()
    for name, name_candidates in candidates.items():
        best_fit = max(fit for fit, _ in name_candidates)
        entry, *rivals = (entry for fit, entry in name_candidates if fit == best_fit)
        if rivals:
            problems[name] = (
                "The image has several annotations that fit it equally well: "
                f"{_called(entry)} and {_called(rivals[0])}. Remove or rename one."
            )
        elif entry.error:
            problems[name] = entry.error
        elif entry.annotation.units == "map":
            found[name] = _near_raster(entry.annotation, source / name, maps, options)
        else:
            found[name] = entry.annotation
    for name in (name for name in names if is_video(Path(name)) and name not in candidates):
        stem = re.escape(stem_of(Path(name)))
        for frame in filter(re.compile(rf"(^|/)({stem}|frame)[-_]\d+\b").search, unpaired):
            problems[name] = (
                f"{frame} seems to be the annotation of one frame of {name}. Those are not "
                "supported: fill the extracted frames with --stack, or give a video of masks."
            )
    unpaired += [f"{place} of {path}" for path, index in maps.items() for place in index.unused()]
    return Masks(found, problems, unpaired, paired=len(candidates))


def _called(entry: Entry) -> str:
    return f"{entry.image} in {entry.annotation.path}"


def _of_classes(catalogue: Catalogue, mask: Path, wanted: tuple[str, ...]) -> list[Entry]:
    """Drop the shapes of all other classes."""
    if not wanted:
        return catalogue.entries
    labels = {shape.label for entry in catalogue.entries for shape in entry.annotation.shapes}
    declared = list(catalogue.classes)
    if not declared and any(label.id and not label.name for label in labels):
        declared = listed_classes(mask)
    named = {Class(listed.id, None): listed for listed in declared}
    chosen = choose([*declared, *(named.get(label, label) for label in labels)], wanted, mask)
    kept = {label for label in labels if named.get(label, label) in chosen}

    def narrowed(annotation: Annotation) -> Annotation:
        shapes = tuple(shape for shape in annotation.shapes if shape.label in kept)
        return replace(annotation, shapes=shapes)

    return [entry._replace(annotation=narrowed(entry.annotation)) for entry in catalogue.entries]


def _near_raster(
    annotation: Annotation, raster: Path, maps: dict[Path, MapIndex], options: Options
) -> Annotation:
    """Keep the features that reach a raster, so that a change elsewhere does not redo it."""
    if annotation.path not in maps:
        maps[annotation.path] = MapIndex(annotation)
    # If the raster cannot be read, its own job will report that.
    with suppress(ValueError, OSError), listening(lambda _: None):  # noqa: SIM117
        with open_image(raster, options) as image:
            return maps[annotation.path].share_of(image)
    return annotation
