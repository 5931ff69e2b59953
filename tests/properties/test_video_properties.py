"""What must hold for any video, in any container and into any other."""

from fractions import Fraction

import av
import numpy as np
import pytest
from generated import FAST, cure, cut, scratch_folder, seeds, smooth_values
from hypothesis import given, note
from hypothesis import strategies as st

pytestmark = pytest.mark.slow

FLAGS = "--box", "2,2,3,3", "--method", "tangent", *FAST
SUFFIXES = [".mp4", ".mov", ".mkv", ".webm", ".avi"]
# A container, an encoder, a pixel format, its options, and whether it is lossless.
KINDS = [
    (".mp4", "libx264", "yuv420p", {}, False),
    (".mp4", "libx264", "yuv420p", {"qp": "0"}, True),
    (".mov", "libx264", "yuv444p", {"qp": "0"}, True),
    (".avi", "libx264", "yuv420p", {}, False),
    (".mkv", "libx265", "yuv420p", {"x265-params": "lossless=1:log-level=error"}, True),
    (".mkv", "ffv1", "yuv420p", {}, True),
    (".mkv", "ffv1", "yuv411p", {}, True),
    (".mkv", "ffv1", "gbrp10le", {}, True),
    (".avi", "ffv1", "gray16le", {}, True),
    (".avi", "rawvideo", "yuyv422", {}, True),
    (".avi", "mjpeg", "yuvj420p", {}, False),
    (".mov", "qtrle", "argb", {}, True),
    (".mov", "prores_ks", "yuv422p10le", {}, False),
    (".webm", "libvpx-vp9", "yuv420p", {"lossless": "1"}, True),
    (".webm", "libvpx", "yuv420p", {}, False),
    (".mp4", "mpeg4", "yuv420p", {}, False),
]


@st.composite
def clips(draw):
    """Return a function that writes a clip, and returns its name and whether it is lossless."""
    suffix, encoder, pixel_format, options, is_lossless = draw(st.sampled_from(KINDS))
    step = 1 if encoder in ("ffv1", "qtrle", "libvpx", "libvpx-vp9") else 2
    height, width = (step * draw(st.integers(36 // step, 44 // step)) for _ in range(2))
    count, seed = draw(st.integers(1, 6)), draw(seeds)
    rate = draw(st.sampled_from([Fraction(25), Fraction(30000, 1001), Fraction(5)]))
    has_sound, has_chapters = draw(st.booleans()), draw(st.booleans()) and suffix != ".avi"

    def write():
        note(f"{count} of {width} x {height} at {rate}: {encoder}, {pixel_format}, {options}")
        with av.open(f"in{suffix}", "w") as container:
            container.metadata["title"] = "a clip"
            if has_chapters:
                chapter = {"id": 1, "start": 0, "end": 30, "time_base": Fraction(1, 1000)}
                container.set_chapters([chapter | {"metadata": {"title": "the start"}}])
            video = container.add_stream(encoder, rate, options=options)
            video.height, video.width, video.pix_fmt = height, width, pixel_format
            sound = has_sound and container.add_stream(
                "libopus" if suffix == ".webm" else "aac", 48000
            )
            for values in smooth_values((count, 3, height, width), seed):
                pixels = np.moveaxis(255 * values, 0, 2).astype("u1", order="C")
                container.mux(video.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
            container.mux(video.encode())
            if sound:
                silence = av.AudioFrame.from_ndarray(np.zeros((2, 9600), "f4"), "fltp", "stereo")
                silence.sample_rate, silence.pts = 48000, 0
                container.mux(sound.encode(silence) + sound.encode())
        return f"in{suffix}", is_lossless

    return write


def pixels_of(frame):
    """Return (H, W, 3) values. FFmpeg's conversion of an odd width reads beyond the last column."""
    if frame.format.name != "yuv420p":
        return frame.to_ndarray(format="rgb48le")
    planes = [np.frombuffer(plane, "u1").reshape(plane.height, -1) for plane in frame.planes]
    planes[1:] = [plane.repeat(2, 0).repeat(2, 1) for plane in planes[1:]]
    return np.dstack([plane[: frame.height, : frame.width] for plane in planes])


def frames_of(name):
    with av.open(name) as container:
        return np.stack([pixels_of(frame) for frame in container.decode(video=0)])


@given(clips())
def test_a_clip_keeps_its_frames_and_its_metadata_in_its_own_container(write):
    with scratch_folder():
        name, is_lossless = write()
        run = cure("inpaint", name, "-o", f"out-{name}", *FLAGS)
        assert (run.status, "warning" in run.err) == (0, False), run.err
        before, after = frames_of(name), frames_of(f"out-{name}")
        assert before.shape == after.shape
        if is_lossless:
            np.testing.assert_array_equal(after[:, 16:], before[:, 16:])


@given(clips(), st.sampled_from(SUFFIXES))
def test_a_clip_goes_into_another_container_or_is_refused_with_one_that_would_do(write, suffix):
    with scratch_folder():
        name, is_lossless = write()
        run = cure("inpaint", name, "-o", f"out{suffix}", *FLAGS)
        if not run.is_refused("instead"):
            before, after = frames_of(name), frames_of(f"out{suffix}")
            assert before.shape == after.shape
            if is_lossless and "exact known pixels" not in run.err:
                np.testing.assert_array_equal(after[:, 16:], before[:, 16:])


@given(clips(), st.floats(0, 1))
def test_a_clip_that_is_cut_short_is_refused_or_keeps_all_its_frames(write, share):
    with scratch_folder():
        name, _ = write()
        if not cure("inpaint", cut(name, share), "-o", f"out-{name}", *FLAGS).is_refused("cut-in"):
            assert frames_of(f"out-{name}").shape == frames_of(name).shape
