"""Annotations as trackers, pose models and editors write them."""

import json

import numpy as np
import pytest
from PIL import Image

from cure_torch._core.box import Box
from cure_torch._images.io.page import Page
from cure_torch._images.masks.annotations.drawing import draw
from cure_torch._images.masks.annotations.registry import read_file
from cure_torch._images.masks.label_maps import chosen_values, marked_classes

BOX = "0 0.7 0.6 0.2 0.4"
JOINTS = [(0.7, 0.45), (0.65, 0.6), (0.75, 0.6), (0.7, 0.78)]
TRIANGLE = "0 0.1 0.1 0.9 0.1 0.5 0.9"


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_file(path).entries


def joints(ending=""):
    return " ".join(f"{x} {y}{ending}" for x, y in JOINTS)


@pytest.mark.parametrize("rest", ["0.9 1", "0.9 27", "27", joints(" 2"), joints(" 2") + " 0.9 5"])
def test_a_yolo_box_stays_one_whatever_follows_it(tmp_path, rest):
    (shape,) = read(tmp_path / "a.txt", f"{BOX} {rest}")[0].annotation.shapes
    assert shape.kind == "box"
    np.testing.assert_allclose(shape.points(), [[0.6, 0.4], [0.8, 0.8]])


@pytest.mark.parametrize(("ending", "numbers"), [("", 2), (" 0.83", 3)])
def test_a_yolo_pose_is_guessed_aloud_or_known_from_its_yaml(tmp_path, ending, numbers):
    line = f"{BOX} {joints(ending)}"
    with pytest.warns(UserWarning, match="look like poses"):
        assert read(tmp_path / "a.txt", line)[0].annotation.shapes[0].kind == "box"
    (tmp_path / "data.yaml").write_text(f"kpt_shape: [4, {numbers}]")
    assert read(tmp_path / "a.txt", line)[0].annotation.shapes[0].kind == "box"


@pytest.mark.parametrize("rest", ["", "0.9", "0.9 12", "12"])
def test_a_yolo_polygon_keeps_its_corners(tmp_path, rest):
    (shape,) = read(tmp_path / "a.txt", f"{TRIANGLE} {rest}")[0].annotation.shapes
    assert shape.points().tolist() == [[0.1, 0.1], [0.9, 0.1], [0.5, 0.9]]


def coco(*annotations, images=({"id": 1, "file_name": "a.png"},)):
    return json.dumps(
        {"images": images, "annotations": [{"image_id": 1} | one for one in annotations]}
    )


VOC = "<annotation><object>{}</object></annotation>"
TURNED = {
    "coco.json": coco({"bbox": [4, 18, 32, 4], "attributes": {"rotation": 45}}),
    "cvat.xml": VOC.format(
        "<bndbox><xmin>5</xmin><ymin>19</ymin><xmax>36</xmax><ymax>22</ymax></bndbox><attributes>"
        "<attribute><name>rotation</name><value>45</value></attribute></attributes>"
    ),
    "ro.xml": VOC.format(
        "<robndbox><cx>20</cx><cy>20</cy><w>32</w><h>4</h><angle>0.785</angle></robndbox>"
    ),
}


@pytest.mark.parametrize("name", TURNED)
def test_a_turned_box_lies_clockwise(tmp_path, name):
    shapes = read(tmp_path / name, TURNED[name])[0].annotation.shapes
    marks = draw(shapes, lambda points: points, Box.whole((40, 40)))
    assert marks.diagonal()[10:30].all()
    assert marks.sum() == pytest.approx(128, rel=0.15)


def test_run_lengths_state_their_size_and_must_agree_with_the_image(tmp_path):
    runs = {"segmentation": {"size": [4, 6], "counts": [20, 4]}}
    assert read(tmp_path / "a.json", coco(runs))[0].annotation.size == (4, 6)
    image = {"id": 1, "file_name": "a.png", "height": 8, "width": 8}
    assert "6 x 4 pixels" in read(tmp_path / "a.json", coco(runs, images=[image]))[0].error


def test_two_images_with_one_id_both_fail(tmp_path):
    images = [{"id": 1, "file_name": name} for name in ("a.png", "b.png")]
    entries = read(tmp_path / "a.json", coco({"bbox": [1, 1, 2, 2]}, images=images))
    assert ["both have the id 1" in entry.error for entry in entries] == [True, True]


@pytest.mark.parametrize(("encoding", "label"), [("utf-16", "行人"), ("cp1252", "vélo garé")])
def test_json_in_another_encoding(tmp_path, encoding, label):
    shape = {"label": label, "shape_type": "rectangle", "points": [[1, 1], [4, 4]]}
    content = json.dumps({"shapes": [shape]}, ensure_ascii=False).encode(encoding)
    assert read(tmp_path / "a.json", content)[0].annotation.shapes[0].label.name == label


def test_the_colours_of_a_labelmap_name_the_classes_of_an_rgb_mask(tmp_path):
    (tmp_path / "labelmap.txt").write_text("# a note\nground:0,0,0::\ncat:128,0,0::\ndog:0,128,0::")
    pixels = np.uint8([[[0, 0, 0], [128, 0, 0], [0, 128, 0]]])
    Image.fromarray(pixels).save(path := tmp_path / "mask.png")
    marks = marked_classes(Page(pixels, colour="rgb"), chosen_values(path, ["dog"]), path)
    assert marks.tolist() == [[False, False, True]]
