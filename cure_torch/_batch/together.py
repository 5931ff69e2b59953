"""The solves of a process, one at a time. Small images that wait together are solved together."""

import threading
import time
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cure_torch._image_files.options import Options
from cure_torch._image_files.page import Flags, Pixels
from cure_torch._streaming import MAX_MEMORY

_LEAST_MEMORY = 8 << 20
_SMALL = 1 << 20  # Entries.
_PAUSE = 0.005  # Seconds in which another thread may bring a companion.

_solving = threading.Lock()
_waiting: list["_Request"] = []


@dataclass(eq=False)
class _Request:
    """An image to fill, and what came of it.

    pixels, options: As for `solve`.
    wanted: The entries to fill.
    ignored: Those that are neither used nor filled, if any.
    cleaned: Those that an earlier window has freed of noise, if the noise is to be estimated.
    result: The filled pixels, or the error.
    notes: Any warnings.
    """

    pixels: Pixels
    wanted: Flags
    ignored: Flags | None
    options: Options
    cleaned: Flags | None = None
    result: Pixels | BaseException | None = None
    notes: list[str] = field(default_factory=list)

    def goes_with(self, other: "_Request") -> bool:
        # The paper's methods solve one image at a time anyway, and warn of each.
        if self.pixels.size > _SMALL or self.options.method not in ("tangent", "exemplar"):
            return False
        extras = self.ignored, other.ignored, self.cleaned, other.cleaned
        if self.options.stack or any(extra is not None for extra in extras):
            return False
        kinds = [(r.pixels.shape, r.pixels.dtype, r.wanted.shape, r.options) for r in (self, other)]
        return kinds[0] == kinds[1]


def solve(
    pixels: Pixels, wanted: Flags, unusable: Flags, options: Options, progress: bool
) -> tuple[Pixels, list[str]]:
    """The filled pixels, and the warnings. The thread that is first works for all.

    The pixels are (H, W, C), or (T, H, W, C) for a stack.
    """
    ignored = unusable & ~wanted
    request = _Request(pixels, wanted & unusable, ignored if ignored.any() else None, options)
    if options.noise == "auto" and (cleaned := ~unusable & ~wanted).any():
        request.cleaned = cleaned
    _waiting.append(request)
    with _solving:
        if request.result is None:
            _answer(_companions(request), progress)
    _waiting.remove(request)
    if isinstance(request.result, BaseException):
        raise request.result
    assert request.result is not None
    return request.result, request.notes


def _companions(request: _Request) -> list[_Request]:
    count = 0
    while count < len(_waiting) and threading.active_count() > 1:
        count = len(_waiting)
        time.sleep(_PAUSE)
    others = [other for other in list(_waiting) if other is not request and other.result is None]
    return [request, *filter(request.goes_with, others)]


def _answer(requests: list[_Request], progress: bool) -> None:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            results = _inpaint_within_memory(requests, progress)
    except Exception as error:
        if len(requests) == 1:
            requests[0].result = error
            return
        for request in requests:  # Only the image that is at fault must fail.
            _answer([request], progress)
        return
    for request, result in zip(requests, results, strict=True):
        request.result = result
        request.notes = list(dict.fromkeys(str(warning.message) for warning in caught))


def _inpaint_within_memory(requests: list[_Request], progress: bool) -> list[Pixels]:
    # Imported here, so that a bad file is refused without waiting for torch.
    import torch

    from cure_torch._core.device import is_out_of_memory

    budget = requests[0].options.max_memory
    while True:
        try:
            return _inpaint(requests, max_memory=budget, progress=progress)
        except (MemoryError, RuntimeError) as error:
            if len(requests) > 1 or not is_out_of_memory(error):
                raise
            if budget is not None and budget <= _LEAST_MEMORY:
                raise MemoryError("out of memory, even with the smallest tiles") from None
        budget = max((budget or MAX_MEMORY) // 4, _LEAST_MEMORY)
        torch.cuda.empty_cache()
        warnings.warn("memory ran out, so smaller tiles were used", RuntimeWarning, stacklevel=1)


def _inpaint(requests: list[_Request], **limits: Any) -> list[Pixels]:
    from cure_torch._images.inpaint import inpaint

    first = requests[0]
    arguments = first.options.for_inpaint() | limits
    arguments |= {"device": first.options.device, "channel_axis": -1}
    if first.cleaned is not None:
        arguments["noise"] = _noise_of_the_rest(first, first.cleaned)
    if len(requests) == 1:
        return [inpaint(first.pixels, first.wanted, ignore=first.ignored, **arguments)]
    pixels = np.stack([request.pixels for request in requests])
    return list(inpaint(pixels, np.stack([request.wanted for request in requests]), **arguments))


def _noise_of_the_rest(request: _Request, cleaned: Flags) -> Any:
    """Each channel's noise, from the known entries that are not yet clean."""
    from cure_torch._images.layout import as_batch
    from cure_torch._images.noise_level import estimate_noise

    unusable = cleaned | request.wanted
    if request.ignored is not None:
        unusable |= request.ignored
    batch = as_batch("image", request.pixels)
    return estimate_noise(batch, as_batch("mask", unusable), pooled=True)
