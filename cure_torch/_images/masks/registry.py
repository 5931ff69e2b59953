"""The mask sources of a file, and the masks that they make for its volumes."""

from collections.abc import Callable
from functools import partial

from cure_torch._core.options import Options
from cure_torch._core.volume import Volume
from cure_torch._images.io.image_file import ImageFile, Location
from cure_torch._images.masks.rules import leave_blank_planes, rules_for, warn_of_outside
from cure_torch._images.masks.source import Marking, Source
from cure_torch._images.masks.sources import annotated, boxes, declared, drawn
from cure_torch._images.masks.sources.never_known import NeverKnown
from cure_torch._images.masks.volume_mask import Rule, VolumeMask

# Each gets the image, what `--mask` names for it, and the options. It returns its source, or None
# if it has nothing to say.
FINDERS: tuple[Callable[[ImageFile, Marking | None, Options], Source | None], ...] = (
    declared.find,
    drawn.find,
    annotated.find,
    boxes.find,
)


def find_masks(
    image: ImageFile,
    mask: Marking | None,
    ignore: Location | None,
    options: Options,
    blank: list[str],
) -> dict[Volume, VolumeMask]:
    """Return the mask of each volume. `blank` gets the names of planes with nothing known."""
    sources = [source for find in FINDERS if (source := find(image, mask, options))]
    can_mark = [source.can_mark(volume) for source in sources for volume in image.volumes]
    if not any(can_mark) and options.noise is None:
        raise ValueError(
            f"nothing says which pixels of {image.path} are missing: "
            "pass --mask, --nodata, --box or --fill-transparent"
        )

    ignoring: list[Source] = [] if options.fill_transparent else [declared.Footprint()]
    if ignore:
        plain = Options(max_pixels=options.max_pixels)
        ignoring.append(drawn.Drawn(image, ignore, plain, may_mark_most=True))
    else:
        ignoring.append(NeverKnown())
    rules: list[Rule] = [*rules_for(options), partial(leave_blank_planes, blank)]
    if not (mask or options.box or options.holes_only or options.max_hole):
        rules.insert(0, warn_of_outside)
    return {volume: VolumeMask(volume, sources, ignoring, rules) for volume in image.volumes}
