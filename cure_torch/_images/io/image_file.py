"""The interface of every file back end: volumes to fill, and pages to read."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import numpy as np

from cure_torch._core.read_back import Metadata
from cure_torch._core.volume import Colour, Volume
from cure_torch._images.io.losses import Loss, announce
from cure_torch._images.io.page import Grid, Page, Position, oriented
from cure_torch._images.io.registry import Format, format_of, suffix_of
from cure_torch._images.io.sidecars import left_behind, sidecars, world_file
from cure_torch._images.io.writing import write_pages

Location = Path | list[Path]  # A file, or the files that are the frames of a stack.


class ImageFile(ABC):
    """An open file. To fill it: call `edit`, write to its volumes, and call `save`.

    Attributes:
        pages: Its images, which may be decoded only when they are indexed.
        positions: That of each page. A reduced copy has its image's.
        volumes: Each one to fill, with the number of the page of each of its frames.
        grid: Where its pixels lie, if it says so.
        times: When each frame is shown, in seconds from the first, if it is a video.
        has_variables: Its volumes are variables that have names.
        keeps_values: After `edit`, whether the output is to have the known values exactly.
        declared_losses: What `edit` has announced that the output will lack.
        resources: All that is closed with it.
    """

    pages: Sequence[Page]
    positions: list[Position]
    volumes: dict[Volume, Sequence[int]]
    grid: Grid | None = None
    times: list[float] | None = None
    has_variables = False
    keeps_values = True

    def __init__(self, path: Path) -> None:
        self.path, self.resources = path, ExitStack()
        self.declared_losses: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.resources.close()

    @abstractmethod
    def losses(self, target: Format) -> Iterable[Loss]:
        """Return what the output would lack if it were written in this format."""

    @abstractmethod
    def metadata(self) -> Metadata:
        """Return what the file says besides its values, for comparing it with its output."""

    def original_frames(self) -> list[tuple[Volume, int]]:
        """Return each frame that is no copy of another, in the order of the file's pages."""
        frames = {
            number: (volume, frame)
            for volume, numbers in self.volumes.items()
            for frame, number in enumerate(numbers)
        }
        return [frames[number] for number in sorted(frames)]

    def unused(self) -> list[str]:
        """Return a sentence for each part of the file that may need filling, but is not filled."""
        return []

    def declare(self, losses: Iterable[Loss], target: str) -> None:
        """Refuse to write a `target` file if a loss is too great, and else warn of each."""
        losses = list(losses)
        announce(losses, target)
        self.declared_losses += [loss.what for loss in losses]

    def edit(self, *outputs: Path) -> None:
        """Prepare to write an output for each file that was opened, or refuse to."""
        (self.output,) = outputs
        target = format_of(suffix_of(self.output))
        uncarried = [Loss(path.name) for path in left_behind(self.path, self.output)]
        self.declare([*self.losses(target), *uncarried], target.name)
        self.keeps_values &= not target.is_lossy
        copy_sidecars(self.path, self.output)

    @abstractmethod
    def save(self) -> None:
        """Complete the outputs."""

    def check_std(self, *outputs: Path) -> None:
        """Raise before any work is done if `save_std` cannot write these files."""
        for output in outputs:
            target = format_of(suffix_of(output))
            if not target.holds_floats or target.holds_variables:
                raise ValueError(
                    f"{output.name} cannot hold this image's standard deviations. "
                    "For --std, name a .tif file."
                )

    def save_std(self, std_of: Mapping[Volume, Volume], *outputs: Path) -> None:
        """Write each volume's standard deviations, as pages that match this file's own."""
        frames = sorted(
            (number, frame, std)
            for volume, std in std_of.items()
            if volume.scale == 1
            for frame, number in enumerate(self.volumes[volume])
        )

        def read_page(index: int) -> Page:
            number, frame, std = frames[index]
            stored = np.moveaxis(std.read_frame(frame, std.whole), 0, 2)
            pixels = oriented(stored, std.meaning.orientation)
            colour: Colour = "grey" if std.channels == 1 else "bands"
            return Page(pixels, colour=colour, grid=self.grid, position=self.positions[number])

        write_pages(LazyPages(len(frames), read_page), outputs[0])
        for target, sidecar in sidecars(self.path, outputs[0]).items():
            if sidecar == world_file(self.path) or sidecar.suffix == ".prj":
                shutil.copyfile(sidecar, target)


class LazyPages(Sequence[Page]):
    """Pages that are decoded when they are asked for, and are not kept."""

    def __init__(self, count: int, decode: Callable[[int], Page]) -> None:
        self._numbers, self._decode = range(count), decode

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, number: int) -> Page:  # type: ignore[override]
        return self._decode(self._numbers[number])


def copy_sidecars(source: Path, output: Path) -> None:
    for target, sidecar in sidecars(source, output).items():
        shutil.copyfile(sidecar, target)


def check_alike(number: int, frame: Volume, first: Volume) -> None:
    """Raise unless a frame of a stack, counted from 0, has the form of the first."""
    found, usual = (
        f"{volume.shape[3]} x {volume.shape[2]} x {volume.shape[1]} of {volume.dtype.name}"
        for volume in (frame, first)
    )
    if found != usual:
        raise ValueError(
            f"Frame {number + 1} is {found}, but the first is {usual}. All frames of a stack must "
            "be alike."
        )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises for a damaged file into a ValueError that names the file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or error
        raise ValueError(f"cannot read {path}: {reason}") from error
