"""Columns of prose as vectors, by a pretrained sentence model."""

import functools
import importlib.util

import numpy as np

from cure_torch._core.notices import describe, warn
from cure_torch._tables.columns.codes import Embed, Matrix
from cure_torch._tables.columns.kinds import Reading

DEFAULT_MODEL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
NGRAMS = "ngrams"

_MOST_TEXTS = 20_000  # More would take too long on a CPU to be done unasked.
_BATCH, _MOST_TOKENS = 64, 128


def sentence_model(name: str | None, device: str | None, prose: list[Reading]) -> Embed | None:
    """Return the requested model, or else the default if it loads, or None to use n-grams."""
    if name == NGRAMS or not prose:
        return None
    is_installed = importlib.util.find_spec("transformers") is not None
    if name is not None:
        if not is_installed:
            raise ValueError(
                f"--model {name} needs transformers. Please install the embed extra: pip install "
                "'cure-torch[embed]'"
            )
        return _load(name, device)
    if not is_installed or sum(reading.values.n_unique() for reading in prose) > _MOST_TEXTS:
        return None
    try:
        return _load(DEFAULT_MODEL, device)
    except ValueError as error:
        warn(
            "The text is compared by its n-grams, because the sentence model is not available: "
            f"{describe(error)}"
        )
        return None


def _load(name: str, device_name: str | None) -> Embed:
    import torch
    import transformers

    from cure_torch._core.device import resolve_device

    device = resolve_device(device_name)
    transformers.logging.disable_progress_bar()
    try:
        tokenizer = transformers.AutoTokenizer.from_pretrained(name)
        network = transformers.AutoModel.from_pretrained(name).to(device).eval()
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot load {name} (--model {NGRAMS} needs no model): {error}") from None
    tokenize = functools.partial(
        tokenizer, padding=True, truncation=True, max_length=_MOST_TOKENS, return_tensors="pt"
    )
    vectors: dict[str, Matrix] = {}

    @torch.no_grad()
    def embed(texts: list[str]) -> Matrix:
        new = sorted(set(texts) - set(vectors), key=lambda text: (len(text), text))
        for first in range(0, len(new), _BATCH):
            batch = new[first : first + _BATCH]
            inputs = tokenize(batch).to(device)
            sums = (network(**inputs).last_hidden_state * inputs.attention_mask[..., None]).sum(1)
            vectors.update(zip(batch, sums.float().cpu().numpy(), strict=True))
        return np.stack([vectors[text] for text in texts])

    return embed
