"""Features and labels in .npy, .npz, .mat and .safetensors files. Nothing is ever unpickled."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

SUFFIXES = (".npy", ".npz", ".mat")
READABLE = (*SUFFIXES, ".safetensors")

_USUAL_NAMES = {
    "features": ("x", "features", "data", "fea", "embeddings", "embedding"),
    "labels": ("y", "labels", "label", "gnd"),
}


def read_arrays(path: Path) -> dict[str, Any]:
    """Return the arrays of a file, by name."""
    with path.open("rb") as file:
        try:
            if path.suffix.lower() == ".mat":
                return {k: v for k, v in scipy.io.loadmat(file).items() if not k.startswith("__")}
            if path.suffix.lower() == ".safetensors":
                return _read_safetensors(path)
            loaded = np.load(file, allow_pickle=False)
            return {path.stem: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except Exception as error:  # Each library has its own errors for a damaged file.
            pickled = "pickle" in str(error)
            reason = (
                "it is damaged or holds pickled objects, which are unsafe" if pickled else error
            )
            raise ValueError(f"cannot read {path}: {reason}") from error


def _read_safetensors(path: Path) -> dict[str, Any]:
    """Torch reads them, since NumPy has no bfloat16."""
    from safetensors.torch import load_file

    from cure_torch._core.tensors import on_host

    return {name: on_host(tensor) for name, tensor in load_file(path).items()}


def pick(arrays: dict[str, Any], role: str, name: str | None, path: Path) -> Any:
    """Return the "features" or the "labels", chosen by name or else by their shape."""
    if name is not None:
        matches = [key for key in arrays if key == name]
    else:
        matches = [key for key in arrays if key.lower() in _USUAL_NAMES[role]]
        fitting = [key for key, array in arrays.items() if _is_vector(array) == (role == "labels")]
        matches = matches or (fitting if len(arrays) > 1 else list(arrays))
    if len(matches) != 1:
        flag = "--features-key" if role == "features" else "--label-column"
        raise ValueError(
            f"It is unclear which array of {path} holds the {role}. Name it with {flag}; it holds "
            f"{', '.join(arrays)}."
        )
    array = arrays[matches[0]]
    if scipy.sparse.issparse(array):
        return array
    if role == "features":
        return array.reshape(len(array), -1) if array.ndim > 2 else array
    if array.dtype == object:  # A MATLAB cell array.
        return np.array([str(cell.item()) if cell.size else "" for cell in array.ravel()])
    array = np.char.strip(array.astype(str)) if array.dtype.kind in "SU" else array
    return array.ravel() if _is_vector(array) else array


def _is_vector(array: Any) -> bool:
    return sum(length > 1 for length in array.shape) <= 1


def encode_arrays(arrays: dict[str, Any], suffix: str) -> bytes:
    """Return the content of a file of named arrays. An .npy file takes only the first."""
    content = io.BytesIO()
    if suffix.lower() == ".mat":
        scipy.io.savemat(content, arrays, oned_as="column")
    elif suffix.lower() == ".npz":
        np.savez(content, **arrays)
    else:
        np.save(content, next(iter(arrays.values())))
    return content.getvalue()
