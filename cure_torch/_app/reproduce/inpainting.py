"""The paper's inpainting tables, on Set12."""

import io
from dataclasses import replace
from functools import lru_cache
from itertools import product
from statistics import fmean

import numpy as np
import torch
from PIL import Image

from cure_torch import PatchSettings, metrics
from cure_torch._app.outputs import staging
from cure_torch._app.reproduce.datasets import SET12, set12_image
from cure_torch._app.reproduce.experiment import Experiment, Row
from cure_torch._app.reproduce.pictures import save_panels
from cure_torch._app.reproduce.protocol import scattered_mask
from cure_torch._core.device import resolve_device
from cure_torch._graph.energies.curvature import QUADRATIC
from cure_torch._images.methods.paper import PaperRounds, settings_from_table
from cure_torch._images.methods.shared.normalisation import measure_normalisation
from cure_torch._images.methods.shared.pyramid import smooth_fill


class _Sampled:
    """An image with few pixels known. It is solved whole, and its methods share their warm-up."""

    def __init__(self, experiment: Experiment, truth: np.ndarray, percent: int) -> None:
        self._experiment = experiment
        device = resolve_device(experiment.device, truth)
        image = torch.tensor(truth, device=device)[None, None]
        missing = torch.tensor(scattered_mask(truth.shape, percent / 100), device=device)
        self._missing = missing = missing[None, None]
        normalisation = measure_normalisation(image, missing)
        # The paper scales the coordinates to the largest known value.
        self._normalisation = normalisation._replace(span=normalisation.highest)
        self._smooth = smooth_fill(
            self._normalisation.normalise(image, missing, torch.float32), missing
        )
        self._warm: dict[PatchSettings, torch.Tensor] = {}

    def fill(self, method: str) -> np.ndarray:
        table, variant = self._experiment.settings_of(method)
        search, settings = table.pop("search"), settings_from_table(table)
        rounds, terms = PaperRounds(method, settings, search, 0), variant or QUADRATIC[method]
        warmup = settings.warmup_rounds if terms.curved else 0
        total = warmup + settings.rounds
        if method == "wnll":  # Its own first rounds are the warm-up.
            warmup = min(settings.warmup_rounds, settings.rounds)

        key = replace(settings, curvature=0, rounds=1, warmup_rounds=warmup)
        if key not in self._warm:
            start = rounds.start(self._smooth, self._missing)
            self._warm[key] = rounds.iterate(
                start, self._missing, QUADRATIC["wnll"], range(warmup), may_settle=False
            )
        u = rounds.iterate(self._warm[key], self._missing, terms, range(warmup, total))
        return self._normalisation.restore(u, torch.uint8, clip=True)[0, 0].cpu().numpy()


def run(experiment: Experiment) -> list[Row]:
    names = experiment.chosen(SET12)
    percents, methods = (experiment.chosen(experiment[key]) for key in ("known_percent", "methods"))
    images = {name: set12_image(experiment.data, name) for name in names}
    published = {
        (r["metric"], int(r["known_percent"]), r["method"]): r for r in experiment.published()
    }

    def published_mean(metric: str, percent: int, method: str) -> float | None:
        row = published.get((metric, percent, method))
        return fmean(float(row[name]) for name in names) if row else None

    @lru_cache(maxsize=1)
    def sampled(image: str, percent: int) -> _Sampled:
        return _Sampled(experiment, images[image], percent)

    def fill(percent: int, method: str, image: str) -> dict[str, float]:
        truth, result = images[image], sampled(image, percent).fill(method)
        content = io.BytesIO()
        Image.fromarray(result).save(content, "PNG")
        staging.write(
            experiment.output / "images" / f"{image}_{percent}_{method}.png", content.getvalue()
        )
        return {
            "psnr": metrics.psnr(result, truth),
            "ssim": metrics.ssim(result, truth),
            # The paper's SSIM seems to take a data range of 1 on values of 0 to 255.
            "ssim_range_1": metrics.ssim(result, truth, data_range=1),
        }

    cases = [
        {"percent": p, "method": m, "image": i} for p, i, m in product(percents, names, methods)
    ]
    runs = experiment.measure(cases, fill)
    _compare(experiment, {name: images[name] for name in names[:3]}, percents[-1], methods)

    summary = []
    for percent, method in product(percents, methods):
        matching_runs = [
            row for row in runs if (row["percent"], row["method"]) == (percent, method)
        ]
        ours = {
            key: fmean(row[key] for row in matching_runs)
            for key in ("psnr", "ssim", "ssim_range_1")
        }
        summary.append(
            {
                "known %": percent,
                "method": method,
                "images": len(names),
                "PSNR": ours["psnr"],
                "published PSNR": published_mean("psnr", percent, method),
                "SSIM": ours["ssim"],
                "SSIM, range 1": ours["ssim_range_1"],
                "published SSIM": published_mean("ssim", percent, method),
            }
        )
    return summary


def _compare(
    experiment: Experiment, images: dict[str, np.ndarray], percent: int, methods: list[str]
) -> None:
    rows = []
    for name, truth in images.items():
        row = {f"{percent}% known": truth * ~scattered_mask(truth.shape, percent / 100)}
        for method in methods:
            if (path := experiment.output / "images" / f"{name}_{percent}_{method}.png").exists():
                result = np.array(Image.open(path))
                row[f"{method}: {metrics.psnr(result, truth):.2f} dB"] = result
        rows.append(row | {name: truth})
    save_panels(rows, experiment.output / "comparison.png")
