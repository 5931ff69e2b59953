"""Pairing the images of a batch with their annotations."""

import json
from pathlib import Path

import numpy as np
import pytest
from annotated import (
    BOX,
    CAT,
    DOG,
    TRIANGLE,
    VOC_CAT,
    YOLO_CAT,
    YOLO_DOG,
    coco,
    marked,
    run_batch,
    save_noise,
    voc,
    write,
)
from PIL import Image

from cure_torch._images.io.pairing import ImageIndex

pytestmark = pytest.mark.usefixtures("cure")  # It changes to a scratch folder.


@pytest.mark.slow
def test_a_batch_counts_names_and_redoes_only_what_changed(cure):
    names = ["a.png", "sub/b.png", "plain.jpg", "bad.png", "lost.png"]
    for name in (*names[:4], "unlisted.png"):
        save_noise(f"in/{name}")
    objects = [
        CAT,
        DOG | {"image_id": 1},
        {"image_id": 3, "bbox": [1, "two"]},
        CAT | {"image_id": 4},
    ]
    write("all.json", coco(*objects, names=names))

    summary, run = run_batch(cure, "all.json")
    assert (run.status, summary["done"], summary["unannotated"]) == (1, 2, 2)
    assert (
        "annotation 102: Expected `float`, got `str` - at `$.bbox[1]`"
        in summary["failed"]["bad.png"]
    )
    assert "A mask or an annotation has no image, so it is not used: lost.png" in run.err
    assert Path("out/plain.jpg").read_bytes() == Path("in/plain.jpg").read_bytes()
    before, after = (np.array(Image.open(f"{folder}/sub/b.png")) for folder in ("in", "out"))
    np.testing.assert_array_equal((before != after).any(2), TRIANGLE)

    # The file is written in another layout and with other ids, and one box moves.
    objects = [{"bbox": [11.0, 4, 20, 8]}, objects[1]]
    write("all.json", json.dumps(coco(*reversed(objects), names=names), indent=2))
    summary, _ = run_batch(cure, "all.json")
    assert (summary["done"], summary["unannotated"], summary["skipped"]) == (1, 1, 3)


def test_annotations_may_lie_beside_their_images_and_serve_the_frames_of_a_stack(cure):
    for name in ("1", "2", "3"):
        save_noise(f"in/{name}.png")
    write("in/2.txt", YOLO_CAT)
    assert cure("inpaint", "in", "-o", "out", "--mask", "in", "--stack").status == 0
    for name in ("1", "2", "3"):
        before, after = (np.array(Image.open(f"{folder}/{name}.png")) for folder in ("in", "out"))
        assert not (before != after)[~BOX].any()
        assert abs(before - after.astype(int)).mean() < 2  # The other frames show what is hidden.


@pytest.mark.slow
def test_mask_files_keep_their_meaning_beside_other_files(cure):
    save_noise("in/a.png")
    write("masks/a.txt", YOLO_DOG)
    Image.fromarray(BOX).save("masks/a.png")
    run_batch(cure, "masks")
    before, after = (np.array(Image.open(f"{folder}/a.png")) for folder in ("in", "out"))
    np.testing.assert_array_equal((before != after).any(2), BOX)


@pytest.mark.slow
def test_a_malformed_file_in_a_folder_fails_its_own_image_alone(cure):
    for name, content in (("a", voc(VOC_CAT)), ("b", "<annotation")):
        save_noise(f"in/{name}.png")
        write(f"notes/{name}.xml", content)
    summary, _ = run_batch(cure, "notes")
    assert (summary["done"], list(summary["failed"])) == (1, ["b.png"])


def test_annotations_for_other_images_are_refused(cure):
    save_noise("in/b.png")
    write("all.json", coco(CAT))
    assert "No annotation in" in cure("inpaint", "in", "-o", "out", "--mask", "all.json").err
    run = cure("inpaint", "in/b.png", "-o", "out", "--mask", "all.json")
    assert (run.status, run.out) == (
        0,
        "There is no annotation for this image, so it is unchanged. The result is in out/b.png\n",
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("1.jpg", ["1.jpg"]),
        ("1", ["1.jpg", "1.png"]),
        ("C:\\data\\train\\A\\2.JPG", ["a/2.jpg"]),
        ("2.jpg", ["a/2.jpg", "b/2.jpg"]),
        ("c/2.jpg", []),
        ("deep.png", ["b/c/deep.tif"]),
        ("x.v2", ["x.v2.png"]),
        (1, ["1.jpg", "1.png"]),
    ],
)
def test_a_name_may_have_more_folders_than_its_image_or_fewer(name, expected):
    names = ["1.jpg", "1.png", "a/2.jpg", "b/2.jpg", "b/c/deep.tif", "x.v2.png"]
    assert list(ImageIndex(Path("/sets/train"), names).named(name)) == expected


def test_the_folder_above_decides_between_two_annotations_of_one_name():
    write("all.json", coco(CAT, DOG | {"image_id": 1}, names=["train/a.png", "val/a.png"]))
    np.testing.assert_array_equal(marked("all.json", image="val/a.png"), TRIANGLE)
    with pytest.raises(ValueError, match="several annotations that fit it"):
        marked("all.json", image="test/a.png")
