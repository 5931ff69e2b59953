"""The settings with which each encoder writes a stream like the source's."""

import struct
from typing import Any

from cure_torch._images.io.formats.video.frame import side_data
from cure_torch._images.io.formats.video.survey import Survey

ENCODERS = {"prores": "prores_ks", "vp8": "libvpx", "vp9": "libvpx-vp9", "av1": "libsvtav1"}
INTERLACING = ("libx264", "mpeg2video", "mpeg4", "prores_ks", "dnxhd")  # These encode fields.
STATIC_HDR = ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")

# For the encoders that have a measure of quality: a setting whose loss is hard to see.
_QUALITIES = {
    "libx264": {"crf": "16", "preset": "veryfast"},
    "libx264rgb": {"crf": "16", "preset": "veryfast"},
    "libx265": {"crf": "18", "preset": "veryfast"},
    "libvpx-vp9": {"crf": "20", "b": "0", "cpu-used": "4", "row-mt": "1"},
    "libsvtav1": {"crf": "20"},
}
LOSSLESS_MODES = {
    "libx264": {"qp": "0"},
    "libx264rgb": {"qp": "0"},
    "libx265": {},  # It takes this among its parameters.
    "libvpx-vp9": {"lossless": "1"},
}
_SHORTEST_REORDERED = 3
_BITS_A_PIXEL = 1.0  # For the other lossy encoders, unless the source has more.
_H264_PROFILES = {"Baseline": "baseline", "Constrained Baseline": "baseline", "Main": "main"}
_PRORES_PROFILES = ("Proxy", "LT", "Standard", "HQ", "4444", "XQ")
_PARAMETERS = {"libx264": "x264-params", "libx265": "x265-params", "libsvtav1": "svtav1-params"}


def options_for(encoder: str, source: Any, found: Survey, rate: float) -> dict[str, str]:
    """Return an encoder's options, given the source's codec context and its survey."""
    first, is_lossless = found.first, found.is_lossless and encoder in LOSSLESS_MODES
    ample = _BITS_A_PIXEL * source.width * source.height * rate
    options = dict(_QUALITIES.get(encoder, {"b": str(int(max(source.bit_rate or 0, ample)))}))
    profile = source.profile or ""
    if is_lossless:
        options = {key: value for key, value in options.items() if key != "crf"}
        options |= LOSSLESS_MODES[encoder]
    elif encoder == "libx264" and source.name == "h264" and profile in _H264_PROFILES:
        options["profile"] = _H264_PROFILES[profile]
    elif encoder == "prores_ks" and profile in _PRORES_PROFILES:
        options = {"profile": str(_PRORES_PROFILES.index(profile))}
    elif encoder == "dnxhd" and profile.startswith("DNXHR"):
        options = {"profile": profile.lower().replace(" ", "_")}
    elif encoder == "dnxhd":
        options = {"b": str(source.bit_rate)}  # It takes a few fixed rates only.
    elif encoder == "libvpx":
        options["auto-alt-ref"] = "0"  # It cannot encode alpha otherwise.

    if first.interlaced_frame and encoder in INTERLACING:
        options["flags"] = "+ildct" if encoder in ("prores_ks", "dnxhd") else "+ildct+ilme"
    if encoder in _PARAMETERS:
        for_x265 = ["log-level=error", f"lossless={is_lossless:d}"] if encoder == "libx265" else []
        if encoder == "libx265" and len(found.times) <= _SHORTEST_REORDERED:
            for_x265.append("bframes=0")  # It would give so few frames invalid times.
        if parameters := for_x265 + _hdr_parameters(encoder, side_data(first)):
            options[_PARAMETERS[encoder]] = ":".join(parameters)
    return options


def keeps_static_hdr(encoder: str) -> bool:
    return encoder in _PARAMETERS


def _hdr_parameters(encoder: str, data: dict[str, bytes]) -> list[str]:
    """Describe the mastering display and the light levels in the encoder's own words."""
    display, light = {
        "libx264": ("mastering-display", "cll"),
        "libx265": ("master-display", "max-cll"),
        "libsvtav1": ("mastering-display", "content-light"),
    }[encoder]
    parameters = []
    if STATIC_HDR[0] in data:
        fractions = struct.iter_unpack("ii", data[STATIC_HDR[0]][:80])
        *xy, darkest, brightest = (above / (below or 1) for above, below in fractions)
        if encoder != "libsvtav1":  # The others count in the units of the stream.
            xy = [round(50_000 * value) for value in xy]
            darkest, brightest = round(10_000 * darkest), round(10_000 * brightest)
        red, green, blue, white = (f"({xy[at]},{xy[at + 1]})" for at in range(0, 8, 2))
        parameters.append(f"{display}=G{green}B{blue}R{red}WP{white}L({brightest},{darkest})")
    if STATIC_HDR[1] in data:
        content, average = struct.unpack_from("II", data[STATIC_HDR[1]])
        parameters.append(f"{light}={content},{average}")
    return parameters
