"""Noise and linear measurements, beside BM3D, a Wiener filter, bicubic and total variation."""

from collections.abc import Callable, Iterable
from functools import partial
from statistics import fmean

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate

from benchmarks.harness import Bench, Rows, cpu_timed, timed
from benchmarks.images import KODAK, QUALITIES, load
from benchmarks.stacks import load_stack
from cure_torch import inpaint, metrics, restore
from cure_torch._app.reproduce.datasets import SET12
from cure_torch._app.reproduce.protocol import scattered_mask
from cure_torch._images.methods.denoise.photons import Growth

Operator = Callable[[Tensor], Tensor]


def _noisy(image: np.ndarray, sigma: float) -> np.ndarray:
    """The noise is neither rounded nor clipped."""
    return (image + sigma * np.random.default_rng(0).standard_normal(image.shape)).astype("f4")


def _psnr(results: Iterable[np.ndarray | Tensor], truths: list[np.ndarray]) -> float:
    pairs = zip(results, truths, strict=True)
    return fmean(metrics.psnr(np.asarray(a).clip(0, 255), b, data_range=255) for a, b in pairs)


def _bm3d(image: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d

    denoise = bm3d.bm3d if image.ndim == 2 else bm3d.bm3d_rgb
    return np.asarray(255 * denoise(image / 255, sigma / 255))


def _denoising(
    bench: Bench, names: tuple[str, ...], sigma: float, qualities: tuple[str, ...]
) -> Rows:
    truths = [load(bench, name) for name in names]
    noisy = [_noisy(truth, sigma) for truth in truths]
    ours = partial(inpaint, device=bench.device)
    ours(noisy[0][:32, :32], noise=sigma)  # This loads the kernels.
    methods: dict[str, Callable[[np.ndarray], np.ndarray]] = {"BM3D": partial(_bm3d, sigma=sigma)}
    methods |= {quality: partial(ours, noise=sigma, quality=quality) for quality in qualities}
    methods['balanced, "auto"'] = partial(ours, noise="auto")
    peer_seconds = None
    for name, method in methods.items():
        results, seconds = cpu_timed(list, map(method, noisy))
        peer_seconds = peer_seconds or seconds
        yield {
            "sigma": sigma,
            "method": name,
            "PSNR": _psnr(results, truths),
            "CPU seconds": seconds,
            "time / BM3D": seconds / peer_seconds,
        }


def denoising(bench: Bench) -> Rows:
    """Set12 with white noise, and nothing missing."""
    for sigma in (15, 25, 50):
        yield from _denoising(bench, SET12, sigma, QUALITIES)


def photons(bench: Bench) -> Rows:
    """Set12 as photon counts, with a peak of 30."""
    truths = [load(bench, name) for name in SET12]
    counts = [np.random.default_rng(0).poisson(truth * (30 / 255)).astype("f4") for truth in truths]
    anscombe = Growth(gain=1, zero=0)

    def by_bm3d(image: np.ndarray) -> np.ndarray:
        stable = anscombe.stabilise(torch.from_numpy(image)).numpy()
        cleaned = _bm3d(stable * (255 / stable.max()), 255 / stable.max()) * (stable.max() / 255)
        return anscombe.restore(torch.from_numpy(cleaned)).numpy()

    ours = partial(inpaint, noise="auto", device=bench.device)
    methods: dict[str, Callable[..., np.ndarray]] = {"Anscombe and BM3D": by_bm3d, "ours": ours}
    for name, method in methods.items():
        yield {
            "method": name,
            "PSNR": _psnr((method(image) * (255 / 30) for image in counts), truths),
        }


def colour_noise(bench: Bench) -> Rows:
    """The four photographs with white noise."""
    return _denoising(bench, KODAK, 25, ("balanced",))


def noisy_gaps(bench: Bench) -> Rows:
    """Set12 with noise and scattered gaps. The peer is our fill, then BM3D at its best sigma."""
    truths = [load(bench, name) for name in SET12]
    ours = partial(inpaint, method="tangent", device=bench.device)
    for rate, sigma, factors in ((0.5, 25, (0.8, 0.9, 1)), (0.2, 10, (1.2, 1.4, 1.6))):
        cases = [(_noisy(truth, sigma), scattered_mask(truth.shape, rate)) for truth in truths]
        filled = [ours(*case) for case in cases]
        peers = {
            factor * sigma: _psnr((_bm3d(image, factor * sigma) for image in filled), truths)
            for factor in factors
        }
        yield {
            "known": f"{rate:.0%}",
            "sigma": sigma,
            "fill alone": _psnr(filled, truths),
            "then BM3D": max(peers.values()),
            "at sigma": max(peers, key=peers.__getitem__),
            "ours": _psnr((ours(*case, noise=sigma) for case in cases), truths),
            '"auto"': _psnr((ours(*case, noise="auto") for case in cases), truths),
        }


def _restored(
    bench: Bench, forward: Operator, measured: list[Tensor], truths: list[np.ndarray], noise: float
) -> Rows:
    for quality in QUALITIES:
        ours = partial(restore, forward=forward, noise=noise, quality=quality, device=bench.device)
        runs = [
            timed(ours, values, start=torch.zeros(truth.shape))
            for values, truth in zip(measured, truths, strict=True)
        ]
        results, seconds = zip(*runs, strict=True)
        yield {"method": quality, "PSNR": _psnr(results, truths), "seconds": sum(seconds)}


def _tensor(image: np.ndarray) -> Tensor:
    return torch.from_numpy(image.astype(np.float32))


def deblurring(bench: Bench) -> Rows:
    """Set12 under a periodic Gaussian blur of sigma 1.6, with noise of 2."""
    from scipy.ndimage import fourier_gaussian
    from skimage.restoration import wiener

    def transfer(shape: tuple[int, ...]) -> np.ndarray:
        return np.asarray(fourier_gaussian(np.ones(shape, np.float32), 1.6))

    truths = [load(bench, name) for name in SET12]
    transfers = {t.shape: _tensor(transfer(t.shape)[:, : t.shape[1] // 2 + 1]) for t in truths}

    def blur(image: Tensor) -> Tensor:
        return torch.fft.irfft2(torch.fft.rfft2(image) * transfers[image.shape])

    blurred = [_noisy(blur(_tensor(truth)).numpy(), 2) for truth in truths]
    kernel = np.fft.fftshift(np.fft.ifft2(transfer((25, 25))).real)
    best = max(
        _psnr((wiener(image, kernel, balance, clip=False) for image in blurred), truths)
        for balance in np.geomspace(1e-4, 1e-1, 19)
    )
    yield {"method": "blurred", "PSNR": _psnr(blurred, truths), "seconds": ""}
    yield {"method": "Wiener, at its best", "PSNR": best, "seconds": ""}
    yield from _restored(bench, blur, [_tensor(image) for image in blurred], truths, 2)


def _bicubic(image: Tensor, factor: float) -> Tensor:
    return interpolate(image[None, None], scale_factor=factor, mode="bicubic", antialias=True)[0, 0]


def enlarging(bench: Bench) -> Rows:
    """Set12 from half its size, shrunk in two ways."""
    truths = [load(bench, name) for name in SET12]
    operators: dict[str, Operator] = {
        "bicubic": partial(_bicubic, factor=0.5),
        "means of 2 x 2": lambda image: avg_pool2d(image[None], 2)[0],
    }
    for name, shrink in operators.items():
        small = [shrink(_tensor(truth)) for truth in truths]
        enlarged = (interpolate(x[None, None], scale_factor=2, mode="bicubic")[0, 0] for x in small)
        peer = {"method": "bicubic", "PSNR": _psnr(enlarged, truths), "seconds": ""}
        for row in (peer, *_restored(bench, shrink, small, truths, 0)):
            yield {"shrunk by": name} | row


def _total_variation(measured: Tensor, lines: Tensor, weight: float, steps: int = 1500) -> Tensor:
    """The real minimiser of |F u - y|^2 / 2 + weight TV(u), by Chambolle and Pock's method."""
    u = ahead = torch.fft.ifft2(measured, norm="ortho").real
    slopes, misfit = torch.zeros(2, *u.shape), torch.zeros_like(measured)
    step, dual_step = 3.0, 1 / 27
    for _ in range(steps):
        slopes += dual_step * torch.stack([ahead.roll(-1, axis) - ahead for axis in (0, 1)])
        slopes /= (slopes.square().sum(0).sqrt() / weight).clamp(min=1)
        misfit += dual_step * (torch.fft.fft2(ahead, norm="ortho") * lines - measured)
        misfit /= 1 + dual_step
        divergence = sum(slopes[axis] - slopes[axis].roll(1, axis) for axis in (0, 1))
        latest = u - step * (torch.fft.ifft2(misfit, norm="ortho").real - divergence)
        u, ahead = latest, 2 * latest - u
    return u


def mri(bench: Bench) -> Rows:
    """Four brain slices from a quarter of their lines: the central 8%, and the rest at random."""
    volume = load_stack(bench, "mri")
    truths = list(255 / float(volume.max()) * volume[4::8])
    count = len(truths[0])
    taken = abs(np.fft.fftfreq(count)) < 0.04
    others = np.random.default_rng(0).permutation(np.flatnonzero(~taken))
    taken[others[: count // 4 - taken.sum()]] = True
    lines = torch.from_numpy(taken)[:, None]

    def scan(image: Tensor) -> Tensor:
        return torch.fft.fft2(image, norm="ortho") * lines

    measured = [scan(_tensor(truth)) for truth in truths]
    zero_filled = (torch.fft.ifft2(values, norm="ortho").real for values in measured)
    best = max(
        _psnr((_total_variation(values, lines, weight) for values in measured), truths)
        for weight in (0.03, 0.1, 0.3, 1, 3)
    )
    yield {"method": "zeros for the rest", "PSNR": _psnr(zero_filled, truths), "seconds": ""}
    yield {"method": "total variation, at its best", "PSNR": best, "seconds": ""}
    yield from _restored(bench, scan, measured, truths, 0)


SECTIONS = (denoising, colour_noise, photons, noisy_gaps, deblurring, enlarging, mri)
