"""Builds masks from their sources, for the command and for `inpaint`."""

from collections.abc import Callable, Sequence

from cure_torch._core.notices import silence
from cure_torch._core.options import Options
from cure_torch._core.volume import Volume
from cure_torch._images.io.image_file import ImageFile, Location
from cure_torch._images.masks.rules import rules_for, warn_of_outside
from cure_torch._images.masks.source import Marking, MaskSource
from cure_torch._images.masks.sources import annotated, boxes, declared, drawn
from cure_torch._images.masks.sources.never_known import NeverKnown
from cure_torch._images.masks.sources.undeclared import Undeclared
from cure_torch._images.masks.volume_mask import Rule, VolumeMask

# Each finder gets the image, what `--mask` names for it, and the options. It returns its source, or
# None if it does not apply.
FINDERS: tuple[Callable[[ImageFile, Marking | None, Options], MaskSource | None], ...] = (
    drawn.find,
    annotated.find,
    boxes.find,
)


def masks_of_file(
    image: ImageFile, mask: Marking | None, ignore: Location | None, options: Options
) -> dict[Volume, VolumeMask]:
    """Return the mask of each of a file's volumes, from what the command's flags name."""
    sources = [source for find in FINDERS if (source := find(image, mask, options))]
    all_sources = [declared.Declared(options), *sources]
    can_mark = [source.can_mark(volume) for source in all_sources for volume in image.volumes]
    if not any(can_mark) and options.noise is None and not _has_marker(image, options):
        raise ValueError(
            f"Nothing says which pixels of {image.path} are missing. "
            "Pass --mask, --nodata, --box or --fill-transparent."
        )
    ignored = None
    if ignore:
        plain = Options(max_pixels=options.max_pixels)
        ignored = drawn.Drawn(image, ignore, plain, may_mark_most=True)
    is_specific = mask or options.box or options.holes_only or options.max_hole
    checks = [] if is_specific else [warn_of_outside]
    return {
        volume: build_mask(volume, sources, ignored, options, checks) for volume in image.volumes
    }


def _has_marker(image: ImageFile, options: Options) -> bool:
    undeclared = Undeclared(options)
    with silence():
        return any(
            undeclared.marks(volume, frame, strip, None) is not None
            for volume in image.volumes
            for frame in range(volume.shape[0] if volume.is_chunked else 1)
            for strip in volume.strips()
        )


def build_mask(
    volume: Volume,
    sources: Sequence[MaskSource],
    ignored: MaskSource | None,
    options: Options,
    checks: Sequence[Rule] = (),
) -> VolumeMask:
    """Return a volume's mask. The command and `inpaint` both make theirs here.

    sources: What marks gaps, besides the values that the volume itself declares missing.
    ignored: What marks the pixels to leave alone. By default, those that no date of a series has.
    checks: Rules that look at the mask before the options change it.
    """
    ignoring: list[MaskSource] = [] if options.fill_transparent else [declared.Footprint()]
    ignoring.append(ignored or NeverKnown(options))
    rules = [*checks, *rules_for(options)]
    sources = [declared.Declared(options), *sources]
    return VolumeMask(volume, sources, ignoring, rules, Undeclared(options))
