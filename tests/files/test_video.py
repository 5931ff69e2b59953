"""The output of a video is the same video, and `--box` marks it without a mask file."""

import json
import os
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image, ImageOps
from samples import bytes_of, picture

from cure_torch._images.io.formats.video.scheduling import same_scheduling

SCENE = bytes_of(picture(128, 280, 3))
FRAMES = [np.ascontiguousarray(SCENE[:, 3 * t : 3 * t + 256]) for t in range(6)]
DISPLAY = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)"
HDR = {"x265-params": f"master-display={DISPLAY}:max-cll=900,300:log-level=none"}


def write(name, codec, pixels, options=None, frames=FRAMES, times=range(0, 240, 40), **fields):
    with same_scheduling(), av.open(name, "w") as file:
        stream = file.add_stream(codec, 25, options=options or {})
        stream.height, stream.width, stream.pix_fmt = *frames[0].shape[:2], pixels
        clock = stream.codec_context.time_base = Fraction(1, 25 if "mpeg" in codec else 1000)
        stream.set_display_matrix(fields.pop("matrix", None))
        for field, value in fields.items():
            setattr(stream.codec_context, field, value)
        for values, time in zip(frames, times, strict=True):
            frame = av.VideoFrame.from_ndarray(values, "rgba" if values.shape[2] == 4 else "rgb24")
            frame.pts, frame.time_base = round(time / 1000 / clock), clock
            file.mux(stream.encode(frame))
        file.mux(stream.encode())


def properties(name):
    with av.open(name) as file:
        context, frames = file.streams.video[0].codec_context, list(file.decode(video=0))
        first = frames[0]
        data = {
            kind.name: bytes(data)
            for kind, data in first.side_data.items()
            if "SEI" not in kind.name
        }
        colours = first.format.name, first.color_range, first.colorspace, first.color_trc
        times = [round(frame.time, 3) for frame in frames]
        return context.codec_tag, context.profile, colours, first.interlaced_frame, data, times


def pixels_of(name):
    with av.open(name) as file:
        return np.stack([frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "codec", "pixels", "more"),
    [
        ("a.mp4", "libx265", "yuv420p10le", {"options": HDR, "codec_tag": "hvc1", "color_trc": 16}),
        ("a.mp4", "libx264", "yuv420p", {"options": {"profile": "baseline"}, "color_range": 2}),
        ("a.mp4", "libx264", "yuv420p", {"options": {"flags": "+ildct+ilme"}}),
        ("a.mov", "libx264", "yuv420p", {"matrix": [0, 65536, 0, 65536, 0, 0, 0, 0, 1 << 30]}),
        ("a.mkv", "libx264", "yuv444p", {"times": [0, 40, 50, 200, 233, 900]}),
        ("a.mp4", "libx264rgb", "rgb24", {}),
        ("a.mov", "prores_ks", "yuv422p10le", {"options": {"profile": "1"}}),
        ("a.mov", "dnxhd", "yuv422p", {"options": {"profile": "dnxhr_sq"}}),
        ("a.mov", "qtrle", "argb", {}),
        ("a.mkv", "mpeg2video", "yuv420p", {}),
        ("a.avi", "mpeg4", "yuv420p", {"codec_tag": "XVID"}),
        ("a.mkv", "mjpeg", "yuvj422p", {}),
        ("a.mkv", "libsvtav1", "yuv420p", {}),
    ],
)
def test_the_output_is_the_same_video(cure, name, codec, pixels, more):
    write(name, codec, pixels, **more)
    output = name.replace("a.", "b.")
    assert (
        cure("inpaint", name, "--box", "31,41,15,15", "-o", output, "--quality", "fast").err == ""
    )
    assert properties(output) == properties(name)
    assert os.sched_getscheduler(0) not in (os.SCHED_FIFO, os.SCHED_RR)
    assert abs(pixels_of(output).astype(int) - pixels_of(name)).mean() < 3


def test_what_another_codec_cannot_keep_is_named(cure):
    write("a.mp4", "libx265", "yuv420p10le", HDR)
    err = cure("inpaint", "a.mp4", "--box", "0,0,9,9", "-o", "b.webm", "--quality", "fast").err
    assert ("hevc becomes" in err, "HDR metadata" in err) == (True, True)


def test_a_webm_keeps_its_alpha(cure):
    alpha = np.broadcast_to(255 * np.uint8(np.arange(256) > 99), (128, 256))
    write("a.webm", "libvpx-vp9", "yuva420p", frames=[np.dstack([f, alpha]) for f in FRAMES])
    cure("inpaint", "a.webm", "--box", "131,41,15,15", "-o", "b.webm", "--quality", "fast")
    with av.open("b.webm") as file:
        frame = av.CodecContext.create("libvpx-vp9", "r").decode(next(file.demux(video=0)))[0]
    assert abs(frame.to_ndarray(format="rgba")[..., 3].astype(int) - alpha).mean() < 1


@pytest.mark.slow
def test_boxes_mark_their_spans_in_a_folder_of_videos_that_resumes(cure):
    Path("in").mkdir()
    noisy = [
        frame + np.random.default_rng(t).integers(9, size=frame.shape, dtype="u1")
        for t, frame in enumerate(FRAMES)
    ]
    for name in ("in/a.mkv", "in/b.mkv"):
        write(name, "ffv1", "bgr0", frames=noisy)
    boxes = "--box", "10,20,30,14,0.04,0.12", "--box", "250,0,99,16"
    command = "inpaint", "in", "-o", "out", *boxes, "--quality", "fast", "--workers", 1, "--json"
    runs = [json.loads(cure(*command).out) for _ in range(2)]
    assert (runs[0]["methods"], runs[1]["skipped"]) == ({"motion": 2}, 2)
    expected = np.zeros((6, 128, 256), bool)
    expected[1:3, 20:34, 10:40] = expected[:, :16, 250:] = True
    changed = (pixels_of("out/a.mkv") != noisy).any(3)
    assert (changed[expected].mean() > 0.9, changed[~expected].any()) == (True, False)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_box_means_the_picture_as_displayed(cure, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    noise = np.random.default_rng(0).integers(256, size=(30, 40, 3), dtype="u1")
    Image.fromarray(noise).save("a.png", exif=exif)
    cure("inpaint", "a.png", "--box", "3,5,7,4", "-o", "b.png", "--quality", "fast")
    before, after = (
        np.array(ImageOps.exif_transpose(Image.open(name))) for name in ("a.png", "b.png")
    )
    changed = (before != after).any(2)
    assert (changed[5:9, 3:10].all(), changed.sum()) == (True, 28)


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ("1,2,3", "must be X,Y,W,H"),
        ("1,2,0,4", "must be X,Y,W,H"),
        ("1,2,3,4,9,5", "must be X,Y,W,H"),
        ("1,2,3,4,0,5", "is not a video"),
        ("280,2,3,4", "lies outside a.png, which is 280 x 128"),
    ],
)
def test_a_bad_box_names_its_cause(cure, box, message):
    Image.fromarray(SCENE).save("a.png")
    status, _, err = cure("inpaint", "a.png", "--box", box, "-o", "b.png")
    assert (status, message in err) == (2, True)


@pytest.mark.parametrize(("codec", "pixels"), [("libx264", "yuv420p10le"), ("qtrle", "argb")])
def test_a_mask_video_means_what_its_pictures_do(cure, codec, pixels):
    write("a.mkv", "ffv1", "bgr0")
    drawn = np.zeros((6, 128, 256, 4 if codec == "qtrle" else 3), np.uint8)
    drawn[2:4, 32:48, 64:80, -1] = 255  # Blue on black, or black on nothing.
    write("mask.mov", codec, pixels, frames=drawn)
    run = cure(
        "inpaint", "a.mkv", "--mask", "mask.mov", "-o", "b.mkv", "--quality", "fast", "--json"
    )
    assert json.loads(run.out)["filled"] == pytest.approx(drawn.any(3).mean(), rel=0.05)
