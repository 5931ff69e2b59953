"""Finds each image's mask file, or its annotations, in what `--mask` names."""

from pathlib import Path

from cure_torch._app.batch.annotations import assign_annotations
from cure_torch._app.batch.job import Masks
from cure_torch._core.notices import warn
from cure_torch._core.options import Options
from cure_torch._images.io.folders import Listing, list_folder
from cure_torch._images.io.pairing import Partners, fold
from cure_torch._images.io.registry import is_folder, is_video, stem_of
from cure_torch._images.masks.annotations.annotation import Annotation, Catalogue
from cure_torch._images.masks.annotations.registry import is_annotation_file, read_file, read_folder
from cure_torch._images.masks.label_maps import check_classes

ENDING = "_mask"


def is_named_as_mask(name: Path) -> bool:
    return fold(stem_of(name)).endswith(ENDING)


def masks_of_folder(
    source: Path, names: list[Path], mask: Path, output: Path, options: Options
) -> Masks:
    """Return what marks each of a folder's images."""
    texts = [name.as_posix() for name in names]
    if is_annotation_file(mask):
        return _some(
            assign_annotations(read_file(mask), mask, source, texts, options), source, mask
        )
    if not is_folder(mask):
        check_classes(mask, [mask], options)
        return Masks(dict.fromkeys(texts, mask), {}, [])

    listing = list_folder(mask, output, source)
    is_shared = mask.samefile(source)
    files = [name for name in listing.files if not is_shared or is_named_as_mask(name)]
    partners = Partners(files, ENDING)
    matches = {text: partners.of(name) for text, name in zip(texts, names, strict=True)}
    annotation_files = _annotation_files(listing)
    if any(matches.values()) or not annotation_files:
        used = {path for paths in matches.values() for path in paths}
        unpaired = [str(mask / name) for name in files if name not in used]
        return _mask_files(matches, source, mask, options)._replace(unpaired=unpaired)
    catalogue = read_folder(mask, annotation_files)
    return _some(assign_annotations(catalogue, mask, source, texts, options), source, mask)


def mask_of_file(source: Path, mask: Path, options: Options) -> Path | Annotation:
    """Return what marks a single file. A folder of masks holds one for each of its frames."""
    if is_annotation_file(mask):
        catalogue = read_file(mask)
    elif not is_folder(mask):
        check_classes(mask, [mask], options)
        return mask
    else:
        listing = list_folder(mask)
        annotation_files = _annotation_files(listing)
        has_frames = is_video(source) or options.stack
        if has_frames and (listing.files or not annotation_files):
            check_classes(mask, (mask / name for name in listing.files), options)
            return mask
        if not annotation_files:
            raise ValueError(
                f"{mask} is a folder of masks, which needs a folder of images, a video or "
                f"--stack. For {source}, name one mask file."
            )
        catalogue = read_folder(mask, annotation_files)
    masks = assign_annotations(catalogue, mask, source.absolute().parent, [source.name], options)
    for problem in masks.problems.values():
        raise ValueError(problem)
    if _names_no_image(catalogue):  # A data set's other images are not missed here.
        for unused in masks.unpaired[:1]:
            more = f" So do {len(masks.unpaired) - 1} more." * (len(masks.unpaired) > 1)
            warn(f"{unused} lies outside {source}, so it is not used.{more}")
    return masks.found[source.name]


def _names_no_image(catalogue: Catalogue) -> bool:
    return all(entry.image is None for entry in catalogue.entries)


def _annotation_files(listing: Listing) -> list[Path]:
    return [name for name in listing.others if is_annotation_file(name)]


def _mask_files(
    matches: dict[str, list[Path]], source: Path, mask: Path, options: Options
) -> Masks:
    found = {name: mask / paths[0] for name, paths in matches.items() if len(paths) == 1}
    if not found:
        first = Path(next(iter(matches)))
        raise ValueError(
            f"No image in {source} pairs with a mask in {mask}. For example, {first} needs "
            f"exactly one mask, named like {first.with_suffix('.png')} or "
            f"{first.with_suffix('')}{ENDING}.png."
        )
    check_classes(mask, found.values(), options)
    problems = {
        name: (
            f"The image has several masks that fit its name: {', '.join(map(str, paths))}. Remove "
            "or rename all but one."
        )
        if paths
        else f"There is no mask in {mask} with this image's name."
        for name, paths in matches.items()
        if len(paths) != 1
    }
    return Masks(dict(found), problems, [])


def _some(masks: Masks, source: Path, mask: Path) -> Masks:
    """Refuse annotations of which none is for these images, since one of the paths is wrong."""
    if not masks.paired:
        example = "".join(f" The first annotation is for {first}." for first in masks.unpaired[:1])
        raise ValueError(
            f"No annotation in {mask} is for an image in {source}. Check both paths.{example}"
        )
    return masks
