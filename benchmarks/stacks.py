"""Frames and channels that fill each other's gaps."""

import tempfile
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from PIL import Image

from benchmarks.harness import Bench, Rows, in_fresh_process, run_command, timed
from benchmarks.images import KODAK, filler, load
from cure_torch import inpaint, metrics
from cure_torch._app.reproduce.protocol import scattered_mask

_CROP = np.s_[:10, 40:88, 40:88]  # The biharmonic fill's direct solver is too slow for more.


def load_stack(bench: Bench, name: str) -> np.ndarray:
    return np.asarray(np.load(bench.file(f"stacks/{name}.npz"))["x"])


def _scattered(shape: tuple[int, ...], rate: float) -> np.ndarray:
    """Like `scattered_mask`, over all entries."""
    return scattered_mask((int(np.prod(shape)), 1), rate).reshape(shape)


def _psnr(result: np.ndarray, truth: np.ndarray, part: Any = ...) -> float:
    """Over all entries of a part. The peak is 255, or the whole range of data that is not 8-bit."""
    peak = 255 if truth.dtype == np.uint8 else float(np.ptp(truth.astype(float)))
    return metrics.psnr(result.reshape(1, -1), truth[part].reshape(1, -1), data_range=peak)


def stacks(bench: Bench) -> Rows:
    """Each stack with 20% of its entries known, as slices, as a stack and as channels."""
    from skimage.restoration import inpaint_biharmonic

    filler(bench, "balanced")
    ours = partial(inpaint, method="tangent", device=bench.device)
    for name in ("video", "mri", "seismic", "bands"):
        truth = load_stack(bench, name)
        missing = _scattered(truth.shape, 0.2)
        damaged = truth * ~missing
        slices, slices_seconds = timed(ours, damaged, missing, channel_axis=None)
        stack, stack_seconds = timed(ours, damaged, missing, stack=True)
        as_channels = ours(damaged, missing, channel_axis=0)
        crop, crop_missing = damaged[_CROP], missing[_CROP]
        peer = inpaint_biharmonic(crop.astype(float), crop_missing)
        yield {
            "stack": name,
            "slices": _psnr(slices, truth),
            "as a stack": _psnr(stack, truth),
            "as channels": _psnr(as_channels, truth),
            "seconds": stack_seconds,
            "time / slices": stack_seconds / slices_seconds,
            "crop: biharmonic": _psnr(peer, truth, _CROP),
            "crop: ours": _psnr(ours(crop, crop_missing, stack=True), truth, _CROP),
        }


def channels(bench: Bench) -> Rows:
    """The photographs with each channel 20% known on its own, and as Bayer mosaics."""
    import cv2

    ours = partial(inpaint, device=bench.device)
    rows = []
    for name in KODAK:
        truth = load(bench, name)
        missing = _scattered(truth.shape, 0.2)
        damaged = truth * ~missing
        alone = [ours(damaged[..., c], missing[..., c]) for c in range(3)]

        y, x = np.arange(truth.shape[0])[:, None], np.arange(truth.shape[1])
        unseen = (y % 2 + x % 2)[..., None] != np.arange(3)  # Red, green; green, blue.
        mosaic = truth * ~unseen
        vng = cv2.cvtColor(mosaic.max(2), cv2.COLOR_BayerRGGB2RGB_VNG)
        results = {
            "each channel alone": np.dstack(alone),
            "together": ours(damaged, missing),
            "mosaic: VNG": vng,
            "mosaic: ours": ours(mosaic, unseen),
        }
        rows.append({key: _psnr(result, truth) for key, result in results.items()})
        yield {"image": name} | rows[-1]
    yield {"image": "mean"} | {key: fmean(row[key] for row in rows) for key in rows[0]}


def long_stack(bench: Bench) -> Rows:
    """`cure inpaint --stack` on frames that play back and forth as they pan, with 20% known."""
    video = load_stack(bench, "video")
    for count in (64, 640):
        frames = np.pad(video, ((0, count - len(video)), (0, 0), (0, 0)), "reflect")
        # Exact repeats would make a long stack another problem than a short one.
        frames = np.stack([np.roll(frame, number, 1) for number, frame in enumerate(frames)])
        missing = _scattered(frames.shape, 0.2)
        with tempfile.TemporaryDirectory() as folder:
            source, masks, output = (Path(folder, name) for name in ("in", "masks", "out"))
            for path, images in ((source, frames), (masks, missing)):
                path.mkdir()
                for number, image in enumerate(images):
                    Image.fromarray(image).save(path / f"{number}.png")
            flags = "--stack", "--mask", str(masks), "--device", bench.device
            arguments = "inpaint", str(source), "-o", str(output), *flags
            seconds, peak = in_fresh_process(run_command, *arguments)
        yield {"frames": count, "seconds": seconds, "peak GiB": peak}


SECTIONS = (stacks, channels, long_stack)
