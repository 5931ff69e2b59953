"""Image files as feature vectors: by a pretrained model, or as small thumbnails."""

import importlib.util
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from cure_torch._core.notices import describe, warn
from cure_torch._core.progress import progress_bar
from cure_torch._images.io.opening import read_pages

DEFAULT_MODEL = "facebook/dinov2-small"
PIXELS = "pixels"

_BATCH = 32
_THUMBNAIL = (32, 32)

Embed = Callable[[list[Image.Image]], torch.Tensor]


def choose_model(name: str | None) -> str:
    """Return the requested model, or else the default, or raw pixels if transformers is absent."""
    if name == PIXELS or importlib.util.find_spec("transformers") is not None:
        return name or DEFAULT_MODEL
    if name is not None:
        raise ValueError(
            f"--model {name} needs transformers. Please install the embed extra: pip install "
            "'cure-torch[embed]'"
        )
    warn(
        "The images are compared by their raw pixels. For far better results, install the embed "
        "extra: pip install 'cure-torch[embed]'"
    )
    return PIXELS


def embed_files(
    paths: list[Path], model: str, device: torch.device, progress: bool
) -> tuple[torch.Tensor, dict[Path, str]]:
    """Return a row of features for each readable file, and the reason for each unreadable one."""
    embed = _thumbnails if model == PIXELS else _pretrained(model, device)
    rows, failures = [], {}

    def load(path: Path) -> Image.Image | None:
        try:
            return _as_rgb(path)
        except (OSError, ValueError) as error:
            failures[path] = describe(error)
            return None

    with ThreadPoolExecutor(4) as pool, progress_bar("Embedding", len(paths), progress) as advance:
        for first in range(0, len(paths), _BATCH):
            batch = list(pool.map(load, paths[first : first + _BATCH]))
            if images := [image for image in batch if image is not None]:
                rows.append(embed(images))
            advance(len(batch))
    if not rows:
        raise ValueError(
            f"No image could be read. The first error was: {next(iter(failures.values()))}"
        )
    return torch.cat(rows).to(device), failures


def _as_rgb(path: Path) -> Image.Image:
    page = read_pages(path)[0].at_full_range()
    pixels = page.displayed()[..., : page.colours.shape[2]]
    if pixels.dtype != np.uint8:  # Deep images seldom use their whole range.
        pixels = np.nan_to_num(pixels.astype(np.float32), posinf=0, neginf=0)
        pixels = np.rint((pixels - pixels.min()) * (255 / (np.ptp(pixels) or 1))).astype(np.uint8)
    mode = {"rgb": "RGB", "cmyk": "CMYK"}.get(page.colour, "L")
    pixels = pixels.mean(2).astype(np.uint8) if mode == "L" else pixels
    image = Image.frombytes(mode, pixels.shape[1::-1], pixels.tobytes()).convert("RGB")
    return image.reduce(max(1, min(image.size) // 512))


def _thumbnails(images: list[Image.Image]) -> torch.Tensor:
    small = [np.asarray(image.resize(_THUMBNAIL, Image.Resampling.BILINEAR)) for image in images]
    return torch.from_numpy(np.stack(small)).flatten(1).float()


def _pretrained(name: str, device: torch.device) -> Embed:
    import transformers

    transformers.logging.disable_progress_bar()
    try:
        processor = transformers.AutoImageProcessor.from_pretrained(name)
        network, loading = transformers.AutoModel.from_pretrained(name, output_loading_info=True)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot load {name} (--model {PIXELS} needs no model): {error}") from None

    network.to(device).eval()
    # A classifier has no pooling layer, and transformers gives it a random one.
    has_pooler = not any("pooler" in key for key in loading["missing_keys"])

    @torch.no_grad()
    def embed(images: list[Image.Image]) -> torch.Tensor:
        inputs = processor(images=images, return_tensors="pt").to(device)
        output = getattr(network, "get_image_features", network)(**inputs)
        if not isinstance(output, torch.Tensor):
            pooled = getattr(output, "pooler_output", None) if has_pooler else None
            output = output.last_hidden_state[:, 0] if pooled is None else pooled
        return torch.nn.functional.normalize(output.flatten(1).float(), dim=1)

    return embed
