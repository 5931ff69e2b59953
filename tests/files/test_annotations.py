"""Reading annotations and label maps as masks."""

import base64
import io
import json
from pathlib import Path

import numpy as np
import pytest
from annotated import (
    BOTH,
    BOX,
    CAT,
    HEIGHT,
    TRIANGLE,
    VOC_CAT,
    WIDTH,
    YOLO_CAT,
    X,
    Y,
    coco,
    labelme,
    marked,
    save_noise,
    voc,
    write,
)
from PIL import Image
from pycocotools import mask as coco_mask

from cure_torch._images.masks.annotations import run_lengths

pytestmark = pytest.mark.usefixtures("cure")  # It changes to a scratch folder.


@pytest.mark.parametrize("name", BOTH)
def test_every_format_marks_the_same_pixels_and_chooses_by_class(name):
    write(f"notes/{name}", BOTH[name])
    write("notes/classes.txt", "cat\ndog\n")
    for mask in ("notes", f"notes/{name}"):
        np.testing.assert_array_equal(marked(mask), BOX | TRIANGLE)
        np.testing.assert_array_equal(marked(mask, "dog"), TRIANGLE)
        np.testing.assert_array_equal(marked(mask, "Cat", "dog"), BOX | TRIANGLE)
    np.testing.assert_array_equal(marked("notes", "cat", invert_mask=True), ~BOX)
    with pytest.raises(ValueError, match=r"no class 'cow'; its classes are cat.*, dog"):
        marked("notes", "cow")


@pytest.mark.parametrize("names", ["[cat, dog]", "\n  0: cat\n  1: dog"])
def test_yolo_classes_come_from_the_data_set_or_go_by_number(names):
    write("set/labels/train/a.txt", BOTH["a.txt"])
    np.testing.assert_array_equal(marked("set/labels/train", "1"), TRIANGLE)
    write("set/data.yaml", f"names: {names}")
    np.testing.assert_array_equal(marked("set/labels/train", "cat"), BOX)


@pytest.mark.parametrize("rest", ["0.9", "0.3 0.2 2 0.4 0.25 1"])
def test_a_yolo_box_may_have_a_confidence_or_a_pose(rest):
    write("a.txt", f"{YOLO_CAT} {rest}")
    np.testing.assert_array_equal(marked("a.txt"), BOX)


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 1])
def test_run_lengths_agree_with_pycocotools(share):
    flags = np.random.default_rng(0).random((70, 90)) < share
    letters = coco_mask.encode(np.asfortranarray(flags, "u1"))["counts"]
    assert run_lengths.encode(flags) == letters
    np.testing.assert_array_equal(run_lengths.decode(letters, flags.shape), flags)


def test_coco_run_lengths_and_a_detectors_list():
    changes = np.flatnonzero(np.diff(TRIANGLE.ravel("F")))
    plain = np.diff([0, *(changes + 1), TRIANGLE.size]).tolist()
    for counts in (plain, run_lengths.encode(TRIANGLE).decode()):
        write("all.json", coco({"segmentation": {"counts": counts, "size": [HEIGHT, WIDTH]}}))
        np.testing.assert_array_equal(marked("all.json"), TRIANGLE)
    write("found.json", [{"image_id": 42, "category_id": 3, "score": 0.9} | CAT])
    np.testing.assert_array_equal(marked("found.json", "3", image="000042.png"), BOX)


def test_numbers_may_be_text_and_ids_may_have_a_point():
    write("all.json", coco({"image_id": 0.0, "category_id": "0", "bbox": ["10", "4.0", 20, 8]}))
    np.testing.assert_array_equal(marked("all.json", "cat"), BOX)


def test_coco_polygons_cover_what_pycocotools_covers():
    angles = np.linspace(0, 6, 17)
    outline = np.ravel([30 + 25 * np.cos(angles), 20 + 17 * np.sin(angles)], "F").tolist()
    write("all.json", coco({"segmentation": [outline, [1, 1, 2, 2]]}))
    expected = coco_mask.decode(coco_mask.frPyObjects([outline], HEIGHT, WIDTH))[..., 0] > 0
    assert (marked("all.json") != expected).sum() < 0.02 * expected.sum()


def test_labelme_circles_lines_points_and_masks():
    def one(kind, points, **more):
        write("a.json", labelme({"shape_type": kind, "points": points, **more}))
        return marked("a.json")

    np.testing.assert_array_equal(
        one("circle", [[30, 20], [30, 32]]), np.hypot(X - 30, Y - 20) < 12
    )
    np.testing.assert_array_equal(one("point", [[2, 3]]), np.hypot(X - 2, Y - 3) < 5)
    band = np.hypot(X - X.clip(10, 50), Y - 20) < 5
    np.testing.assert_array_equal(one("linestrip", [[10, 20], [30, 20], [50, 20]]), band)
    Image.fromarray(TRIANGLE[20:33, 36:56]).save(png := io.BytesIO(), "PNG")
    found = one("mask", [[36, 20], [55, 32]], mask=base64.b64encode(png.getvalue()).decode())
    np.testing.assert_array_equal(found, TRIANGLE)


def test_coordinates_are_as_displayed_unless_the_stated_size_is_the_stored_one():
    exif = Image.Exif()
    exif[274] = 6
    save_noise("a.jpg", exif=exif)
    displayed = np.zeros((WIDTH, HEIGHT), bool)
    displayed[4:12, 10:30] = True
    write("all.json", coco(CAT, names=["a.jpg"], size=(WIDTH, HEIGHT)))
    write("a.xml", voc(VOC_CAT, size=(0, 0)))
    write("a.txt", f"0 0.5 {8 / 60} 0.5 {8 / 60}")
    for mask in ("all.json", "a.xml", "a.txt"):
        np.testing.assert_array_equal(marked(mask, image="a.jpg"), np.rot90(displayed))
    write("all.json", coco(CAT, names=["a.jpg"]))
    np.testing.assert_array_equal(marked("all.json", image="a.jpg"), BOX)


def test_a_smaller_mask_or_annotation_is_enlarged_and_other_sizes_are_refused():
    Image.fromarray(BOX[::2, ::2]).save("half.png")
    write("half.json", coco({"bbox": [5, 2, 10, 4]}, size=(20, 30)))
    for mask in ("half.png", "half.json"):
        with pytest.warns(UserWarning, match="30 x 20.* enlarged"):
            np.testing.assert_array_equal(marked(mask), BOX)
    for size in ((20, 20), (39, 60), (39, 59), (80, 120), (WIDTH, HEIGHT)):
        Image.fromarray(np.eye(*size, dtype=bool)).save("other.png")
        write("other.json", coco(CAT, size=size))
        for mask in ("other.png", "other.json"):
            with pytest.raises(
                ValueError, match=rf"{size[1]} x {size[0]}( pixels,)? but a.png is 60 x 40"
            ):
                marked(mask)


@pytest.mark.parametrize("mode", ["L", "P", "I;16"])
def test_a_class_of_a_label_map(mode):
    labels = Image.fromarray((2 * BOX + 1 * TRIANGLE).astype("u1")).convert(mode)
    if mode == "P":
        labels.putpalette([0, 0, 0, 128, 0, 0, 0, 128, 0])
    labels.save("map.png")
    np.testing.assert_array_equal(marked("map.png", "2"), BOX)
    for unknown in ("7", "cat"):
        with pytest.raises(ValueError, match=r"its classes are 0, 1, 2$"):
            marked("map.png", unknown)
    write("class_names.txt", "ground\ndog\ncat")
    np.testing.assert_array_equal(marked("map.png", "dog"), TRIANGLE)


NAN = json.dumps(coco({"bbox": [1, 2, float("nan"), 4]}))
MALFORMED = [
    ("a.json", '{"images": [\n{"id": 1,,}]}', "a.json: line 2: JSON is malformed"),
    ("a.json", '{"images": [\n', "a.json: line 2"),
    ("a.json", "", "a.json: line 1"),
    ("a.json", "[" * 100_000, "a.json: "),
    ("a.json", {"name": 1}, "a.json is not COCO, YOLO"),
    ("a.json", {"images": [{"id": 1}]}, '"images": Object missing required field `file_name`'),
    ("a.json", NAN, "annotation 100: Expected `float`, got `null`"),
    ("a.json", coco({"bbox": [1, 2, -3, 4]}), "annotation 100: its box has a negative size"),
    ("a.json", coco({}), "annotation 100: it needs a polygon"),
    ("a.json", coco({"segmentation": [[1, 2, 3, 4, 5, 6, 7]]}), "do not make pairs"),
    *(
        ("a.json", coco({"segmentation": {"counts": counts, "size": [40, 60]}}), "100: its run len")
        for counts in ("zzzz", "0", [5, -3], [10**12])
    ),
    ("a.json", labelme({"points": [[1, 2]]}), "shapes[0]: a polygon needs three points"),
    ("a.json", labelme({"points": [], "shape_type": "star"}), "shapes[0]: a star of 0 points"),
    ("a.json", {"features": [{"type": "Blob"}]}, "features[0]: 'Blob' is not a GeoJSON geometry"),
    ("a.json", {"features": [], "crs": {"properties": {"name": "nowhere"}}}, '"crs": '),
    ("a.txt", f"{YOLO_CAT}\n0 0.5 half 0.1 0.1", "a.txt: line 2: could not convert"),
    ("a.txt", "0 20 8 20 8", "line 1: its coordinates must be shares"),
    ("a.txt", "0 0.5 nan 0.1 0.1", "line 1: its coordinates must be shares"),
    ("a.txt", "0 0.5 0.5", "line 1: it must be a class's number"),
    ("a.xml", "<annotation>\n<object>", "a.xml: it is not XML: no element found: line 2"),
    ("a.xml", voc(VOC_CAT, VOC_CAT.replace("30", "wide")), "object 2: its bndbox/xmax is no"),
]


@pytest.mark.parametrize(("name", "content", "message"), MALFORMED, ids=range(len(MALFORMED)))
def test_a_malformed_file_gets_an_error_that_names_the_place(cure, name, content, message):
    save_noise("a.png")
    write(name, content)
    run = cure("inpaint", "a.png", "-o", "b.png", "--mask", name)
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert message in run.err
    assert not Path("b.png").exists()
