"""Stacks through `cure inpaint`, read back by each format's own library."""

import gzip
from fractions import Fraction
from pathlib import Path

import av
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from samples import bytes_of, picture

SCENE = bytes_of(picture(48, 96))
FRAMES = np.stack([SCENE[:, t : t + 64] for t in range(12)])
MISSING = np.zeros(FRAMES.shape, bool)
MISSING[4] = MISSING[9, 10:40, 20:50] = True
DAMAGED = FRAMES * ~MISSING
LOGO = np.pad(np.ones((8, 12), bool), ((20, 20), (30, 22)))


@pytest.fixture
def fill(cure):
    def run(source, output, *flags):
        status, _, err = cure("inpaint", source, "-o", output, "--quality", "fast", *flags)
        assert status == 0, err

    return run


def check(result):
    np.testing.assert_array_equal(result[~MISSING], FRAMES[~MISSING])
    assert abs(result.astype(float) - FRAMES)[MISSING].mean() < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "write", "read"),
    [
        ("tif", tifffile.imwrite, tifffile.imread),
        ("npy", np.save, np.load),
        ("fits", fits.writeto, fits.getdata),
    ],
)
def test_the_pages_of_a_file(fill, suffix, write, read):
    write(f"in.{suffix}", DAMAGED)
    write(f"mask.{suffix}", MISSING.astype(np.uint8))
    fill(f"in.{suffix}", f"out.{suffix}", "--stack", "--mask", f"mask.{suffix}")
    check(read(f"out.{suffix}"))


def test_an_array_of_colour_frames(fill):
    np.save("in.npy", np.stack([DAMAGED] * 3, 3))
    fill("in.npy", "out.npy", "--stack", "--nodata", 0)
    check(np.load("out.npy")[..., 2])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_its_header_and_each_volume_is_a_stack(fill, kind):
    volumes = np.stack([DAMAGED.T, 255 - DAMAGED.T], 3).astype(np.int16)
    image = kind(volumes, np.diag([2, 3, 4, 1]))
    image.header.set_slope_inter(0.5, 10)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    image.to_filename("in.nii.gz")
    kind(MISSING.T.astype(np.uint8), image.affine).to_filename("mask.nii")
    fill("in.nii.gz", "out.nii.gz", "--stack", "--mask", "mask.nii")

    stored = nibabel.load("out.nii.gz").dataobj.get_unscaled()
    check(stored[..., 0].T)
    check(255 - stored[..., 1].T)
    old, new = (gzip.decompress(Path(f"{name}.nii.gz").read_bytes()) for name in ("in", "out"))
    assert new[: -volumes.nbytes] == old[: -volumes.nbytes]


def test_a_folder_in_natural_order(fill, cure):
    Path("in").mkdir()
    for number, frame in enumerate(DAMAGED):
        Image.fromarray(frame).save(f"in/frame{number}.png")
    fill("in", "out", "--stack", "--nodata", 0)
    check(np.stack([Image.open(f"out/frame{number}.png") for number in range(12)]))
    assert "exists already" in cure("inpaint", "in", "-o", "out", "--stack", "--nodata", 0).err

    Image.fromarray(SCENE).save("in/frame12.png")
    status, _, err = cure("inpaint", "in", "-o", "new", "--stack", "--nodata", 0)
    assert (status, "Frame 13 is 96 x 48" in err, Path("new").exists()) == (2, True, False)


@pytest.mark.slow
def test_a_folder_of_stacks_is_a_batch(fill):
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", DAMAGED)
    fill("in", "out", "--stack", "--nodata", 0)
    check(tifffile.imread("out/a.tif"))


def write_video(name, frames, codec="h264", pixels="yuv420p", rotation=0):
    with av.open(name, "w") as file:
        file.metadata["title"] = "waves"
        video = file.add_stream(codec, Fraction(30000, 1001), options={"crf": "4"})
        video.height, video.width, video.pix_fmt = *frames.shape[1:], pixels
        if rotation:
            video.set_display_rotation(rotation)
        sound = file.add_stream("libopus" if name.endswith("webm") else "aac", 48000, layout="mono")
        tone = np.sin(np.arange(19200, dtype="f4") / 9)[None]
        samples = av.AudioFrame.from_ndarray(tone, "fltp", "mono")
        samples.sample_rate, samples.pts = 48000, 0
        for frame in frames:
            colours = np.dstack([frame, frame, frame // 2])
            file.mux(video.encode(av.VideoFrame.from_ndarray(colours, "rgb24")))
        file.mux(video.encode() + sound.encode(samples) + sound.encode())


def read_video(name):
    """The red of its frames, and all that must be kept."""
    with av.open(name) as file:
        video, frames = file.streams.video[0], list(file.decode(video=0))
        kept = [video.guessed_rate, video.codec_context.name, video.format.name]
        kept += [file.metadata["title"], [(round(f.time, 3), f.rotation) for f in frames]]
    with av.open(name) as file:
        kept += [bytes(packet) for packet in file.demux(audio=0)]
    return np.stack([frame.to_ndarray(format="rgb24")[..., 0] for frame in frames]), kept


@pytest.mark.parametrize(
    ("suffix", "codec", "pixels", "rotation"),
    [
        ("mp4", "h264", "yuv420p", 0),
        ("mov", "h264", "yuv422p10le", 90),
        ("webm", "vp9", "yuv420p", 0),
        ("mkv", "ffv1", "bgr0", 0),
    ],
)
def test_a_logo_leaves_a_video_and_all_else_stays(fill, suffix, codec, pixels, rotation):
    write_video(f"in.{suffix}", np.where(LOGO, 255, FRAMES), codec, pixels, rotation)
    Image.fromarray(np.rot90(LOGO, rotation // 90)).save("logo.png")
    fill(f"in.{suffix}", f"out.{suffix}", "--mask", "logo.png")
    (before, kept), (after, new_kept) = read_video(f"in.{suffix}"), read_video(f"out.{suffix}")
    assert new_kept == kept
    assert abs(after.astype(float) - FRAMES)[:, LOGO].mean() < 6
    assert abs(after.astype(float) - before)[:, ~LOGO].mean() <= (0 if codec == "ffv1" else 2)


def test_a_video_takes_a_mask_for_each_frame(fill, cure):
    write_video("in.mkv", DAMAGED, "ffv1", "yuv444p")
    write_video("masks.mp4", MISSING * np.uint8(255))
    fill("in.mkv", "out.mkv", "--mask", "masks.mp4")
    assert abs(read_video("out.mkv")[0].astype(float) - FRAMES)[MISSING].mean() < 3
    for count, message in ((5, "fewer masks"), (14, "more masks")):
        np.save("masks.npy", np.repeat(LOGO[None], count, axis=0))
        assert message in cure("inpaint", "in.mkv", "-o", "new.mkv", "--mask", "masks.npy").err
        assert not Path("new.mkv").exists()


@pytest.mark.parametrize("suffix", ["mp4", "nii"])
def test_a_damaged_or_oversized_stack_is_one_line_and_no_output(cure, suffix):
    source = Path(f"in.{suffix}")
    if suffix == "mp4":
        write_video(source.name, FRAMES)
    else:
        nibabel.Nifti1Image(FRAMES.T, np.eye(4)).to_filename(source)
    Image.fromarray(LOGO).save("logo.png")
    content = source.read_bytes()
    for damaged in (content[: len(content) // 2], content[:90]):
        source.write_bytes(damaged)
        flags = "--stack", "--mask", "logo.png"
        status, _, err = cure("inpaint", source, "-o", f"out.{suffix}", *flags)
        assert (status, err.count("\n"), "cannot read" in err) == (2, 1, True), err
    source.write_bytes(content)
    assert "past the limit" in cure("inpaint", source, "-o", f"out.{suffix}", "--max-pixels", 9).err
    assert {path.name for path in Path().iterdir()} == {source.name, "logo.png"}
