"""`cure demo`."""

import time
from pathlib import Path
from statistics import fmean
from typing import Annotated

import typer

from cure_torch._cli.shared import Config, DeviceName, Json, on_terminal, show

_KNOWN_SHARE = 0.2
_LABELS = 50


def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="For the picture.")
    ] = Path("cure-demo"),
    device: DeviceName = None,
    config: Config = None,
    as_json: Json = False,
) -> int:
    """Run both jobs on scikit-learn's sample data, and write a comparison picture."""
    from sklearn.datasets import load_digits, load_sample_image

    import cure_torch
    from cure_torch._reproduce.pictures import save_panels
    from cure_torch._reproduce.protocol import accuracy, draw_labels, scattered_mask

    photograph = load_sample_image("china.jpg")[60:316, 70:326]
    missing = scattered_mask(photograph.shape, _KNOWN_SHARE)
    damaged = photograph * ~missing[..., None]
    panels, scores = {f"{_KNOWN_SHARE:.0%} of the pixels": damaged}, {}
    lines = [f"Inpainting a photograph from {_KNOWN_SHARE:.0%} of its pixels"]
    for method in ("wecure", "auto"):
        began = time.perf_counter()
        filled = cure_torch.inpaint(
            damaged, missing, method=method, device=device, progress=on_terminal()
        )
        seconds, psnr = time.perf_counter() - began, cure_torch.metrics.psnr(filled, photograph)
        scores[method] = {"psnr": psnr, "ssim": cure_torch.metrics.ssim(filled, photograph)}
        panels[f"{method}: {psnr:.1f} dB"] = filled
        lines.append(
            f"  {method:7} PSNR {psnr:.2f} dB  SSIM {scores[method]['ssim']:.3f}  {seconds:.1f} s"
        )
    picture = output / "comparison.png"
    save_panels([panels | {"original": photograph}], picture)

    digits, truth = load_digits(return_X_y=True)
    graph = cure_torch.knn_graph(digits, device=device)
    draws = [draw_labels(truth, _LABELS, seed) for seed in range(5)]
    lines.append(f"Labelling {len(truth):,} handwritten digits from {_LABELS} labels, five times")
    accuracies = {}
    for method in ("ldmm", "wecure", "auto"):
        accuracies[method] = fmean(
            accuracy(
                cure_torch.propagate_labels(graph, labels, method=method).labels, labels, truth
            )
            for labels in draws
        )
        lines.append(f"  {method:7} {accuracies[method]:.1f}% right")
    result = {"inpainting": scores, "labels": accuracies, "picture": str(picture)}
    show(as_json, result, "\n".join([*lines, f"Wrote {picture}"]))
    return 0
