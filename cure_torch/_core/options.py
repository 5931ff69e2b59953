"""The options of a fill, each declared once.

The command's flags and help, the keys of a config file and the batch report all follow from the
fields of `Options`. They are plain data, so that they can be sent to worker processes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from cure_torch._core.checks import check_choice, check_integer

Quality = Literal["fast", "balanced", "best"]
Search = Literal["auto", "window", "faiss", "exact"]

# The memory for one solve, in bytes. It holds a colour tile of about a megapixel.
DEFAULT_MEMORY = 512 << 20

MISSING, STAYING = "Pixels to fill", "Pixels to leave unchanged"
METHOD, RESOURCES = "Method", "Resources"


class Flag(NamedTuple):
    """How an option appears on the command line.

    group: Its heading in the help.
    name: Its name, if that is not the option's.
    kind: The type of what users write, if that is not the option's.
    parse: Turns what they write into the option's value.
    least: The smallest number that they may write.
    """

    group: str
    help: str
    metavar: str | None = None
    name: str | None = None
    kind: Any = None
    parse: Callable[[Any], Any] = lambda given: given
    least: int | None = None


def _flag(default: Any, *arguments: Any, **keywords: Any) -> Any:
    return field(default=default, metadata={"flag": Flag(*arguments, **keywords)})


def _parse_noise(text: str) -> float | str | None:
    if text == "auto":
        return text
    try:
        deviation = float(text)
    except ValueError:
        deviation = math.nan
    if not 0 <= deviation < math.inf:
        raise ValueError(
            f"--noise must be a standard deviation of zero or more, or auto; got {text!r}."
        )
    return deviation or None


def _parse_box(text: str) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.split(",")))
    except ValueError:
        numbers = ()
    is_box = len(numbers) in (4, 6) and all(map(math.isfinite, numbers))
    is_in_order = len(numbers) != 6 or numbers[4] < numbers[5]
    if not (is_box and min(numbers) >= 0 and min(numbers[2:4]) > 0 and is_in_order):
        raise ValueError(
            "--box must be X,Y,W,H in pixels, optionally followed by START,END in seconds. No "
            "number may be negative, W and H must be positive, and END must come after START; "
            f"got {text!r}."
        )
    return numbers


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that the command and `inpaint` share. Most are described by their help texts.

    settings: A `PatchSettings`, or the table of its fields from a config file.
    precision: The torch dtype to compute in, or None for float32.
    std: Also estimate the standard deviation of each filled value's error.
    gradient: A gradient will be needed, so a method warns of the pixels that have none.
    """

    box: tuple[tuple[float, ...], ...] = _flag(
        (),
        MISSING,
        (
            "Fill this rectangle, given in pixels from the top left corner. In a video, START and "
            "END limit it to a span of seconds. Repeat the flag for several rectangles."
        ),
        "X,Y,W,H[,START,END]",
        kind=list[str],
        parse=lambda texts: tuple(map(_parse_box, texts)),
    )
    nodata: tuple[float, ...] = _flag(
        (),
        MISSING,
        "Fill the pixels that have this value. Repeat the flag for several values. A marker such "
        "as -9999 is found without it, unless one of the values is nan.",
        "VALUE",
        kind=list[float],
        parse=tuple,
    )
    fill_transparent: bool = _flag(
        False, MISSING, "Fill the transparent pixels, and make them opaque."
    )
    invert_mask: bool = _flag(
        False, MISSING, "Fill the pixels that are black in --mask, instead of the white ones."
    )
    mask_bits: int | None = _flag(
        None,
        MISSING,
        "Read --mask as bit flags, and fill the pixels that have any of the bits of N set.",
        "N",
        least=1,
    )
    mask_class: tuple[str, ...] = _flag(
        (),
        MISSING,
        (
            "Fill only the objects of this class in the annotations or the label map that --mask "
            "names. Repeat the flag for several classes."
        ),
        "NAME_OR_ID",
        kind=list[str],
        parse=tuple,
    )
    dilate: int = _flag(
        0, MISSING, "Grow the area to fill by N pixels on every side.", "N", least=0
    )

    variable: tuple[str, ...] = _flag(
        (),
        MISSING,
        (
            "In a NetCDF file or a Zarr store, fill only this variable. Repeat the flag for "
            "several variables."
        ),
        "NAME",
        kind=list[str],
        parse=tuple,
    )

    holes_only: bool = _flag(
        False, STAYING, "Fill only enclosed gaps. Gaps that touch the border stay missing."
    )
    max_hole: int | None = _flag(
        None,
        STAYING,
        "Fill only gaps of at most N pixels in area. Larger gaps stay missing.",
        "N",
        least=1,
    )

    method: str = _flag(
        "auto",
        METHOD,
        (
            "The fill method. auto chooses exemplar for photographs, motion for video and field "
            "for measurements. tangent has the least expected error. ldmm, wnll, cure and wecure "
            "are the paper's methods."
        ),
    )
    quality: str = _flag(
        "balanced", METHOD, "The trade-off between speed and accuracy.", kind=Quality
    )
    search: str = _flag(
        "auto",
        METHOD,
        (
            "How to search for similar patches. window, which auto means, looks near each patch. "
            "faiss and exact search a whole tile, and take far longer."
        ),
        kind=Search,
    )
    stack: bool = _flag(
        False,
        METHOD,
        (
            "Treat the pages of a file, or the files of a folder, as frames that fill each other's "
            "gaps."
        ),
    )
    categorical: bool = _flag(
        False,
        METHOD,
        "Treat the values as class codes, and fill only with codes that occur in the image.",
    )
    noise: Any = _flag(
        None,
        METHOD,
        (
            "Also remove white noise of this standard deviation, in the image's own units (0 to "
            "255 for 8 bits). With auto, the noise is measured, and may also be a camera's."
        ),
        "SIGMA|auto",
        kind=str,
        parse=_parse_noise,
    )
    clip: bool = _flag(
        True,
        METHOD,
        "Allow filled values to lie outside the range of the known values.",
        name="no_clip",
        kind=bool,
        parse=lambda _: False,
    )
    seed: int = _flag(
        0, METHOD, "The seed for all random choices. Another seed gives another fill.", "N", least=0
    )
    settings: Any = None
    precision: Any = None
    std: bool = False
    gradient: bool = False

    device: Any = _flag(
        None,
        RESOURCES,
        "The device to compute on: cpu, cuda or cuda:N. By default, a GPU if one works.",
        kind=str,
    )
    max_memory: int | None = _flag(
        None,
        RESOURCES,
        (
            "The memory that one solve may use, in MiB. Larger images are cut into tiles. By "
            "default 512, or more on a GPU."
        ),
        "MIB",
        kind=int,
        parse=lambda mebibytes: mebibytes << 20,
        least=1,
    )
    max_pixels: int = _flag(
        500_000_000, RESOURCES, "Refuse any file with more than N pixels.", "N", least=1
    )

    def __post_init__(self) -> None:
        check_choice("quality", self.quality, get_args(Quality))
        check_choice("search", self.search, get_args(Search))
        check_integer("seed", self.seed, 0)
        if self.max_memory is not None:
            check_integer("max_memory", self.max_memory, 1 << 20)
        if self.noise is not None:
            _check_noise(self.noise)
            if self.std:
                raise ValueError(
                    "Standard deviations can be estimated only for a plain fill, and not with "
                    "noise removal. Drop one of the two."
                )

    @property
    def marks_without_annotations(self) -> bool:
        """Whether these options can mark pixels in an image whose annotation is empty."""
        return bool(self.box or self.nodata_values or self.fill_transparent or self.invert_mask)

    @property
    def nodata_values(self) -> tuple[float, ...]:
        """The no-data values other than NaN, which always counts as missing."""
        return tuple(value for value in self.nodata if not math.isnan(value))

    @property
    def trusts_values(self) -> bool:
        """Whether no value is to be taken for missing unless something declares it so."""
        return any(map(math.isnan, self.nodata))


def _check_noise(noise: Any) -> None:
    if isinstance(noise, str):
        if noise != "auto":
            raise ValueError(f"noise must be a standard deviation or 'auto', got {noise!r}")
    elif "bool" in str(getattr(noise, "dtype", type(noise))):
        raise TypeError(f"noise must be a standard deviation or 'auto', got {noise}")
    elif not np.asarray((noise >= 0) & (noise < math.inf)).all():
        given = noise.tolist() if hasattr(noise, "tolist") else noise
        raise ValueError(f"noise must be zero or positive and finite, got {given}")
