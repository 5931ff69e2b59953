"""The information that writing a file would lose. This module warns of it, or refuses."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from cure_torch._core.notices import warn
from cure_torch._core.read_back import Metadata, Roughly
from cure_torch._core.volume import Colour
from cure_torch._images.io.page import Page
from cure_torch._images.io.registry import FORMATS, Format

GEOREFERENCING = "its georeferencing, which a TIFF would keep"

_METADATA = {
    "icc": "its colour profile",
    "exif": "its EXIF metadata",
    "dpi": "its resolution",
    "nodata": "its no-data value",
}
PORTABLE_METADATA = tuple(_METADATA.values())  # What several formats can hold.


class Loss(NamedTuple):
    """Something of the input that the output would lack.

    what: Its name, as in "the output lacks ...".
    instead: A format that holds it. If one is named, the loss is too great, and is refused.
    """

    what: str
    instead: str | None = None


class Holds(NamedTuple):
    """What a format can store of another format's pages. None means that anything will do.

    pages: It takes more than one.
    metadata: Which of a page's "icc", "exif", "dpi" and "nodata" it keeps.
    """

    colours: tuple[Colour, ...] | None = None
    dtypes: tuple[str, ...] | None = None
    alpha: bool = False
    pages: bool = False
    metadata: tuple[str, ...] = ()


def announce(losses: Iterable[Loss], target: str) -> None:
    """Refuse to write a `target` file if a loss is too great, and else warn of each."""
    losses = list(dict.fromkeys(losses))
    for loss in losses:
        if loss.instead:
            raise ValueError(
                f"{target} cannot hold {loss.what}. Please write {loss.instead} instead."
            )
    for loss in losses:
        warn(f"The output lacks {loss.what}.")


def losses_of_pages(pages: Sequence[Page], target: Format) -> Iterator[Loss]:
    """Yield what writing these pages would lose. Their own format holds all that it has read."""
    yield from (Loss(what) for page in pages for what in page.lost)
    if pages[0].format == target.name.lower():
        return
    holds: Holds | None = getattr(target.module(), "HOLDS", None)
    if holds is None:
        yield Loss("still images", "a TIFF")
        return
    images = images_among(pages)
    if len(images) > 1 and not holds.pages:
        yield Loss(f"{len(images)} pages", "a TIFF")
    for page in images:
        dtype = "uint8" if page.pixels.dtype == bool else page.pixels.dtype.name
        if holds.colours and page.colour not in holds.colours:
            yield Loss(f"{page.pixels.shape[2]} channels of {page.colour}", "a TIFF")
        if holds.dtypes and dtype not in holds.dtypes:
            yield Loss(f"{dtype} pixels", "a TIFF")
        if page.alpha and not holds.alpha:
            yield Loss("an alpha channel", "a TIFF")
        for field, name in _METADATA.items():
            if getattr(page, field) is not None and field not in holds.metadata:
                yield Loss(name)
        yield from map(Loss, page.extras)


def metadata_of_pages(pages: Sequence[Page]) -> Metadata:
    """Return what some pages say besides their pixels, under the names that their losses have."""
    first, images = pages[0], images_among(pages)
    found: Metadata = {
        _METADATA["icc"]: first.icc,
        _METADATA["exif"]: bool(first.exif) or None,
        _METADATA["dpi"]: Roughly(first.dpi[0], 1, "dpi") if first.dpi and first.dpi[0] else None,
        _METADATA["nodata"]: None if first.nodata is None else str(first.nodata),
        "its overviews and further views": len(pages) - len(images) or None,
    }
    module = next((kind.module() for kind in FORMATS if kind.name.lower() == first.format), None)
    return found | (module.metadata(pages) if module and hasattr(module, "metadata") else {})


def images_among(pages: Sequence[Page]) -> Sequence[Page]:
    """Return the pages that another format takes, which leaves out overviews and further views."""
    if all(page.role == "image" for page in pages):
        return pages  # Pages that are decoded on demand stay so.
    return [page for page in pages if page.role == "image"] or pages
