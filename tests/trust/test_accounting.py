"""All that a run is given is used or named, and a file that ends early is refused."""

import json
from pathlib import Path

import av
import numpy as np
import pytest
from clips import write_clip
from PIL import Image
from samples import bytes_of, picture
from sea import dataset

from cure_torch import inpaint

PHOTO = bytes_of(picture(40, 48, 3))
FAST = "--quality", "fast", "--method", "tangent"


def write_animation(name):
    frames = [Image.fromarray(np.roll(PHOTO, shift, 0)) for shift in range(2)]
    frames[0].save(name, save_all=True, append_images=frames[1:])


WRITERS = {
    "in.gif": write_animation,
    "in.mkv": write_clip,
    "in.avi": write_clip,
    "in.mp4": lambda name: write_clip(name, "libx264"),
    "in.nc": lambda name: dataset().to_netcdf(name, format="NETCDF3_CLASSIC"),
    "records.nc": lambda name: dataset().to_netcdf(
        name, format="NETCDF3_64BIT", unlimited_dims=["time"]
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_lacks_its_last_bytes_is_refused(cure, name):
    WRITERS[name](name)
    Path(name).write_bytes(Path(name).read_bytes()[:-4])
    run = cure("inpaint", name, "-o", "out", "--box", "1,1,2,2")
    assert (run.status, f"{name}: the file is cut short" in run.err) == (2, True)


def test_sound_that_a_container_refuses_only_in_its_header_is_named(cure):
    with av.open("in.webm", "w") as container:
        video = container.add_stream("libvpx-vp9", 25, width=48, height=40)
        sound = container.add_stream("libopus", 48000)
        container.mux(video.encode(av.VideoFrame.from_ndarray(PHOTO, "rgb24")) + video.encode())
        silence = av.AudioFrame.from_ndarray(np.zeros((2, 9600), "f4"), "fltp", "stereo")
        silence.sample_rate, silence.pts = 48000, 0
        container.mux(sound.encode(silence) + sound.encode())
    run = cure("inpaint", "in.webm", "-o", "out.mov", "--box", "1,1,2,2", *FAST)
    assert run.status == 2
    assert "the audio of this video (opus)" in run.err


def test_a_second_stream_and_a_box_after_the_end_are_named(cure):
    write_clip("in.mkv", streams=2)
    run = cure(
        "inpaint", "in.mkv", "-o", "out.mkv", "--box", "1,1,2,2", "--box", "9,9,2,2,5,8", *FAST
    )
    assert "Stream 1 is copied as it is" in run.err
    assert "from 5 to 8 seconds, so that box is not used" in run.err


def test_annotations_of_single_frames_are_refused_for_a_video(cure):
    write_clip("clip.mkv")
    Path("labels").mkdir()
    Path("labels/clip_1.txt").write_text("0 0.5 0.5 0.2 0.2")
    run = cure("inpaint", "clip.mkv", "-o", "out.mkv", "--mask", "labels")
    assert (run.status, "one frame of clip.mkv" in run.err) == (2, True)


def test_a_shape_outside_the_image_is_named(cure):
    Image.fromarray(PHOTO).save("in.png")
    corners = [[2, 2], [6, 6]], [[60, 2], [70, 6]]
    shapes = [{"shape_type": "rectangle", "points": points} for points in corners]
    Path("in.json").write_text(json.dumps({"shapes": shapes}))
    run = cure("inpaint", "in.png", "-o", "out.png", "--mask", "in.json", *FAST)
    assert "shapes[1] lies outside the image" in run.err


@pytest.mark.slow
def test_a_batch_names_unknown_media_and_masks_without_an_image(cure):
    for name in ("in/a.png", "masks/a.png", "masks/b.png"):
        Path(name).parent.mkdir(exist_ok=True)
        Image.fromarray(picture() > 0.85).save(name)
    for name, content in {
        "take.ts": b"G\0",
        "notes.md": b"text",
        "a.png.ovr": b"",
        "Thumbs.db": b"\0",
    }.items():
        Path("in", name).write_bytes(content)
    summary = json.loads(cure("inpaint", "in", "--mask", "masks", "-o", "out", "--json").out)
    assert summary["left_out"] == ["take.ts"]
    assert summary["unpaired"] == [str(Path("masks/b.png").resolve())]


def test_more_blank_frames_than_the_memory_holds_are_not_all_read():
    frames = np.tile(picture(64, 64).astype("f4"), (60, 1, 1))
    frames[3:55] = np.nan
    options = {"stack": True, "quality": "fast", "method": "tangent", "max_memory": 1 << 20}
    with pytest.warns(UserWarning, match="from earlier frames alone"):
        assert np.isfinite(inpaint(frames, **options)).all()
    with pytest.raises(ValueError, match="raise --max-memory"):
        inpaint(frames[3:], **options)
