"""Finds a method by its name, and decides what "auto" means. Listing them imports no torch."""

import importlib
from typing import TYPE_CHECKING, NamedTuple

from cure_torch._core.checks import check_choice
from cure_torch._core.options import Options
from cure_torch._core.volume import Volume
from cure_torch._images.planner.budget import Budget

if TYPE_CHECKING:
    from cure_torch._images.methods.method import Method


class MethodEntry(NamedTuple):
    """A method's class for each kind of volume that it accepts, as "module.Class"."""

    for_images: str | None
    for_stacks: str | None = None
    has_gradient: bool = True


METHODS = {
    "exemplar": MethodEntry("exemplar.fill.Exemplar"),
    "tangent": MethodEntry("tangent.fill.Tangent", "tangent.stack.TangentStack"),
    "motion": MethodEntry(None, "motion.fill.Motion"),
    "field": MethodEntry("field.fill.Field", "field.fill.FieldStack"),
    "ldmm": MethodEntry("paper.Paper", has_gradient=False),
    "wnll": MethodEntry("paper.Paper", has_gradient=False),
    "cure": MethodEntry("paper.Paper", has_gradient=False),
    "wecure": MethodEntry("paper.Paper", has_gradient=False),
}
CHOICES = ("auto", *METHODS)
DENOISING = "denoising"  # It is listed among the methods that ran.


def method_for(volume: Volume, options: Options, budget: Budget) -> "Method":
    """Make the method that fills a volume."""
    if options.categorical or volume.meaning.categorical:
        return _make_for_classes(options, budget)
    name = _automatic(volume) if options.method == "auto" else options.method
    return _make(name, volume.is_stack, options, budget)


def has_gradient(name: str) -> bool:
    return name not in METHODS or METHODS[name].has_gradient


def accepts_stacks(name: str, search: str) -> bool:
    return search in ("auto", "window") and (name == "auto" or bool(METHODS[name].for_stacks))


def check_options(options: Options) -> None:
    """Raise if no volume could be filled with these options."""

    check_choice("method", options.method, CHOICES)
    if options.categorical:
        _make_for_classes(options, Budget())
    name = "tangent" if options.method == "auto" else options.method
    _make(name, options.stack, options, Budget())


def is_picture(volume: Volume) -> bool:
    """Return whether a volume is meant for the eye, and not a measurement."""
    if volume.meaning.measured or volume.meaning.colour == "bands":
        return False
    is_8_bit = str(volume.dtype).endswith("uint8")
    return volume.channels in (3, 4) or (volume.channels == 1 and is_8_bit)


def _automatic(volume: Volume) -> str:
    """Return the method for a volume.

    Pictures get texture in their holes, and measurements do not.
    """
    if not is_picture(volume):
        return "field"
    return "motion" if volume.is_stack else "exemplar"


def _make(name: str, is_stack: bool, options: Options, budget: Budget) -> "Method":
    home = METHODS[name].for_stacks if is_stack else METHODS[name].for_images
    if home is None and not is_stack:
        raise ValueError(
            f"The method {name} needs frames: a video, or a stack. Pass --stack, or stack=True."
        )
    if home is None:
        raise ValueError(
            f"The method {name} does not work on stacks. Use another method, or fill the frames "
            "one by one."
        )
    if is_stack and options.search not in ("auto", "window"):
        raise ValueError(
            f"Stacks are searched by the window alone, so search cannot be {options.search!r}."
        )
    kind = _load(home)
    if options.settings and not kind.takes_settings:
        raise ValueError(
            "The settings apply to the paper's methods (ldmm, wnll, cure and wecure), but the "
            f"method is {options.method!r}."
        )
    return kind(name, options, budget)


def _make_for_classes(options: Options, budget: Budget) -> "Method":
    if options.std:
        raise ValueError(
            "Filled classes have no standard deviation, since they are not quantities."
        )
    if options.noise is not None:
        raise ValueError("The noise cannot be removed from classes, since they are not quantities.")
    return _load("classes.Classes")("label propagation", options, budget)


def _load(home: str) -> "type[Method]":
    module, _, name = home.rpartition(".")
    kind: type[Method] = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    return kind
