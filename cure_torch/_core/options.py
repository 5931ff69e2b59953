"""The options of a fill, declared once.

The command's flags and help, the keys of a config and the report's record all follow from these
fields. They are plain data, so that they travel to workers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from cure_torch._core.checks import check_choice, check_integer

Quality = Literal["fast", "balanced", "best"]
Search = Literal["auto", "window", "faiss", "exact"]

DEFAULT_MEMORY = 512 << 20  # The bytes of a solve: a tile of about a megapixel in colour.

MISSING, STAYING = "What is missing", "What stays as it is"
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
        raise ValueError(f"--noise must be a standard deviation or auto, got {text!r}")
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
            "--box must be X,Y,W,H in pixels, and perhaps then START,END in seconds, "
            f"with none below zero and a size above it; got {text!r}"
        )
    return numbers


def _without_nan(values: list[float]) -> tuple[float, ...]:
    """NaN is missing in any case."""
    return tuple(value for value in values if not math.isnan(value))


@dataclass(frozen=True, kw_only=True)
class Options:
    """`settings` is a `PatchSettings`, or a config's table of its fields.

    With `std`, the standard deviation of each filled value's error is estimated too.
    With `gradient`, one will be asked for, so a method says where it has none.
    """

    box: tuple[tuple[float, ...], ...] = _flag(
        (),
        MISSING,
        "A rectangle, for a span of seconds. It may repeat.",
        "X,Y,W,H[,START,END]",
        kind=list[str],
        parse=lambda texts: tuple(map(_parse_box, texts)),
    )
    nodata: tuple[float, ...] = _flag(
        (),
        MISSING,
        "Pixels of this value are missing. It may repeat.",
        "VALUE",
        kind=list[float],
        parse=_without_nan,
    )
    fill_transparent: bool = _flag(False, MISSING, "Fill transparent pixels.")
    invert_mask: bool = _flag(False, MISSING, "In the mask, black is missing.")
    mask_bits: int | None = _flag(None, MISSING, "Only these bits of the mask count.", "N", least=1)
    mask_class: tuple[str, ...] = _flag(
        (),
        MISSING,
        "Only this class of the annotations or the label map counts. It may repeat.",
        "NAME_OR_ID",
        kind=list[str],
        parse=tuple,
    )
    dilate: int = _flag(0, MISSING, "Grow what is missing by N pixels.", "N", least=0)

    variable: tuple[str, ...] = _flag(
        (),
        MISSING,
        "In NetCDF or Zarr, fill only this variable. It may repeat.",
        "NAME",
        kind=list[str],
        parse=tuple,
    )

    holes_only: bool = _flag(False, STAYING, "Missing areas that touch the border.")
    max_hole: int | None = _flag(None, STAYING, "Missing areas of over N pixels.", "N", least=1)

    method: str = _flag("auto", METHOD, "With auto, it follows from the kind of data.")
    quality: str = _flag("balanced", METHOD, "How much work the method does.", kind=Quality)
    search: str = _flag(
        "auto", METHOD, "Where similar patches are sought: auto is window.", kind=Search
    )
    stack: bool = _flag(False, METHOD, "The pages, or a folder's files, fill each other's gaps.")
    categorical: bool = _flag(False, METHOD, "The values are classes: fill with those alone.")
    noise: Any = _flag(
        None,
        METHOD,
        "Also remove noise of this deviation, in pixel values.",
        "SIGMA|auto",
        kind=str,
        parse=_parse_noise,
    )
    clip: bool = _flag(
        True,
        METHOD,
        "Let the fill leave the range of the known values.",
        name="no_clip",
        kind=bool,
        parse=lambda _: False,
    )
    seed: int = _flag(0, METHOD, "Seeds every random choice.", "N", least=0)
    settings: Any = None
    precision: Any = None
    std: bool = False
    gradient: bool = False

    device: Any = _flag(None, RESOURCES, "cpu, cuda or cuda:N. By default the best.", kind=str)
    max_memory: int | None = _flag(
        None,
        RESOURCES,
        "The memory for a solve. By default 512, or more on a GPU.",
        "MIB",
        kind=int,
        parse=lambda mebibytes: mebibytes << 20,
        least=1,
    )
    max_pixels: int = _flag(500_000_000, RESOURCES, "Refuse larger files.", "N", least=1)

    def __post_init__(self) -> None:
        check_choice("quality", self.quality, get_args(Quality))
        check_choice("search", self.search, get_args(Search))
        check_integer("seed", self.seed, 0)
        if self.max_memory is not None:
            check_integer("max_memory", self.max_memory, 1 << 20)
        if self.noise is not None:
            _check_noise(self.noise)
            if self.std:
                raise ValueError("a standard deviation is estimated for a fill, and not with noise")

    @property
    def marks_without_annotations(self) -> bool:
        """Whether these options can mark pixels in an image whose annotation is empty."""
        return bool(self.box or self.nodata or self.fill_transparent or self.invert_mask)


def _check_noise(noise: Any) -> None:
    if isinstance(noise, str):
        if noise != "auto":
            raise ValueError(f"noise must be a standard deviation or 'auto', got {noise!r}")
    elif "bool" in str(getattr(noise, "dtype", type(noise))):
        raise TypeError(f"noise must be a standard deviation or 'auto', got {noise}")
    elif not np.asarray((noise >= 0) & (noise < math.inf)).all():
        given = noise.tolist() if hasattr(noise, "tolist") else noise
        raise ValueError(f"noise must be zero or positive and finite, got {given}")
