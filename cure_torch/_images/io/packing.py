"""The CF attributes that say how a variable's values are stored. xarray does the arithmetic."""

import warnings
from numbers import Real
from typing import Any

import numpy as np

from cure_torch._core.volume import Pixels

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


def packing_in(attributes: dict[str, Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return the attributes by which stored values of this dtype are decoded."""
    packing = {key: attributes[key] for key in _PACKING if attributes.get(key) is not None}
    if isinstance(attributes.get("nodata"), Real):  # Some libraries for rasters use this name.
        packing.setdefault("missing_value", attributes["nodata"])
    is_scaled = "scale_factor" in packing and dtype.kind == "i" and dtype.itemsize in (2, 4)
    if is_scaled and not packing.keys() & {"_FillValue", "missing_value", "_Unsigned"}:
        # Unwritten cells hold netCDF's default, which no longer looks like a marker once scaled.
        packing["_FillValue"] = dtype.type(np.iinfo(dtype).min + 1)
    if _is_unsigned(packing) and "missing_value" in packing and dtype.kind == "i":
        # xarray reads the values as unsigned, but not this attribute.
        packing["missing_value"] = _as_unsigned(packing["missing_value"], dtype)
    return packing


def integer_encoding(array: Any) -> dict[str, Any]:
    """Return how xarray would store a variable again that it has decoded from integers."""
    dtype = np.dtype(array.encoding.get("dtype", array.dtype))
    is_decoded = array.dtype.kind == "f" and dtype.kind in "iu"
    return packing_in(array.encoding, dtype) | {"dtype": dtype} if is_decoded else {}


def valid_range(attributes: dict[str, Any], packing: dict[str, Any]) -> tuple[float, float] | None:
    """Return the range of valid values that a variable declares, in its decoded units."""
    stated = np.ravel(attributes.get("valid_range", ()))
    ends: Any = (
        stated if len(stated) == 2 else [attributes.get(key) for key in ("valid_min", "valid_max")]
    )
    scale, offset = (
        float(np.ravel(packing.get(*item))[0]) for item in (("scale_factor", 1), ("add_offset", 0))
    )
    decoded = []
    for given, outwards in zip(ends, (-1, 1), strict=True):
        end = np.ravel(given)[:1]
        if not len(end) or end.dtype.kind not in "iuf":
            decoded.append(outwards * np.inf * np.sign(scale))
        elif end.dtype.kind == "f":  # Then it is in the decoded units. Storing it has rounded it.
            decoded.append(float(end[0]) + outwards * abs(float(end[0])) * 1e-6)
        else:
            end = _as_unsigned(end, end.dtype) if _is_unsigned(packing) else end
            half_step = 0.5 * ("scale_factor" in packing)
            decoded.append((float(end[0]) + outwards * half_step) * scale + offset)
    lowest, highest = sorted(decoded)
    return (lowest, highest) if np.isfinite(decoded).any() and lowest < highest else None


def _is_unsigned(attributes: dict[str, Any]) -> bool:
    return str(attributes.get("_Unsigned")).lower() == "true"


def _as_unsigned(values: Any, dtype: np.dtype[Any]) -> Any:
    return np.asarray(values).astype(f"u{dtype.itemsize}")[()]


def _decoded(attributes: dict[str, Any], stored: Pixels) -> Any:
    import xarray

    packing = {key: attributes[key] for key in _PACKING if key in attributes}
    dimensions = [f"axis{number}" for number in range(stored.ndim)]
    with warnings.catch_warnings(action="ignore"):  # xarray remarks on several fill values.
        return xarray.decode_cf(xarray.Dataset({"v": (dimensions, stored, packing)}))["v"].variable


def decode(attributes: dict[str, Any], stored: Pixels) -> Pixels:
    return np.asarray(_decoded(attributes, stored).values)


def encode(attributes: dict[str, Any], values: Pixels, dtype: np.dtype[Any]) -> Pixels:
    """Return what to store for some values. None wraps around, or reads as missing."""
    import xarray

    encoding = _decoded(attributes, np.zeros(1, dtype)).encoding | {"dtype": dtype}
    encoding.pop("missing_value", None)
    if dtype.kind != "f":
        limits = np.iinfo(f"u{dtype.itemsize}" if _is_unsigned(attributes) else dtype)
        ends = np.array([limits.min, limits.max], limits.dtype).astype(dtype)
        plain = {key: attributes[key] for key in _PACKING[2:] if key in attributes}
        values = values.clip(*np.sort(decode(plain, ends)))
    with warnings.catch_warnings(action="ignore"):
        encoded = xarray.conventions.encode_cf_variable(
            xarray.Variable("n", values, encoding=encoding)
        )
    stored = np.array(encoded.values, dtype)
    for _ in range(2):  # There are two attributes that may name a missing value.
        clashes = stored[is_missing := np.isnan(decode(attributes, stored))]
        if dtype.kind == "f":
            stored[is_missing] = np.nextafter(clashes, np.inf)
        else:
            is_top = (clashes == np.iinfo(dtype).max) | (clashes == -1)
            stored[is_missing] = np.where(is_top, clashes - 1, clashes + 1)
    return stored
