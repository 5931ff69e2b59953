"""Annotations and label maps as masks."""

import base64
import io
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image
from pycocotools import mask as coco_mask
from rasterio.warp import transform

from cure_torch._app.batch.masks import mask_of_file
from cure_torch._core.box import Box
from cure_torch._core.options import Options
from cure_torch._images.io.opening import open_image
from cure_torch._images.io.pairing import ImageIndex
from cure_torch._images.masks.annotations import run_lengths
from cure_torch._images.masks.registry import masks_of_file

HEIGHT, WIDTH = 40, 60
Y, X = np.mgrid[:HEIGHT, :WIDTH] + 0.5
BOX = (X > 10) & (X < 30) & (Y > 4) & (Y < 12)
TRIANGLE = (X > 36) & (Y > 20) & ((X - 36) / 20 + (Y - 20) / 13 < 1)
CORNERS = [[36, 20], [56, 20], [36, 33]]
FAST = "--quality", "fast", "--workers", "1"

pytestmark = pytest.mark.usefixtures("cure")  # It changes to a scratch folder.


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))


def save_noise(name, **options):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pixels = np.random.default_rng(0).integers(256, size=(HEIGHT, WIDTH, 3), dtype="u1")
    Image.fromarray(pixels).save(name, **options)


def marked(mask, *classes, image="a.png", **options):
    """The pixels that the command would fill, as they are stored."""
    if not Path(image).exists():
        save_noise(image)
    options = Options(mask_class=classes, **options)
    with open_image(Path(image), options) as file:
        marking = mask_of_file(Path(image), Path(mask), options)
        volume, volume_mask = next(iter(masks_of_file(file, marking, None, options).items()))
        return volume_mask.read(slice(0, 1), volume.whole).wanted[0, 0]


def coco(*annotations, names=("a.png",), size=(HEIGHT, WIDTH)):
    return {
        "images": [
            {"id": number, "file_name": name, "height": size[0], "width": size[1]}
            for number, name in enumerate(names)
        ],
        "categories": [{"id": 0, "name": "cat"}, {"id": 1, "name": "dog"}],
        "annotations": [
            {"id": 100 + number, "image_id": 0, "category_id": 0} | annotation
            for number, annotation in enumerate(annotations)
        ],
    }


def voc(*objects, size=(HEIGHT, WIDTH)):
    sides = f"<size><width>{size[1]}</width><height>{size[0]}</height></size>"
    elements = "".join(f"<object>{entry}</object>" for entry in objects)
    return f"<annotation>{sides}{elements}</annotation>"


def labelme(*shapes):
    return {"shapes": list(shapes), "imageHeight": HEIGHT, "imageWidth": WIDTH, "imageData": None}


CAT = {"bbox": [10, 4, 20, 8]}
DOG = {"category_id": 1, "bbox": [36, 20, 20, 13], "segmentation": [np.ravel(CORNERS).tolist()]}
VOC_CAT = (
    "<name>cat</name><bndbox><xmin>11</xmin><ymin>5</ymin><xmax>30</xmax><ymax>12</ymax></bndbox>"
)
VOC_DOG = "".join(f"<pt><x>{x}</x><y>{y}</y></pt>" for x, y in CORNERS)
YOLO_CAT = f"0 {20 / 60:.6f} 0.2 {20 / 60:.6f} 0.2"
YOLO_DOG = "1 " + " ".join(f"{x / WIDTH:.6f} {y / HEIGHT:.6f}" for x, y in CORNERS)
BOTH = {
    "all.json": coco(CAT, DOG),
    "a.txt": f"{YOLO_CAT}\r\n\n{YOLO_DOG} 0.93\n",
    "a.xml": voc(VOC_CAT, f"<name>dog</name><polygon>{VOC_DOG}</polygon>"),
    "a.json": labelme(
        {"label": "cat", "points": [[30, 12], [10, 4]], "shape_type": "rectangle"},
        {"label": "dog", "points": CORNERS, "shape_type": "polygon"},
    ),
}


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


def save_map(name, left=500_000):
    Path(name).parent.mkdir(exist_ok=True)
    affine = rasterio.Affine(10, 0, left, 0, -10, 4_000_000)
    form = {"width": WIDTH, "height": HEIGHT, "count": 1, "dtype": "float32"}
    with rasterio.open(name, "w", crs="EPSG:32633", transform=affine, **form) as file:
        file.write(np.sin(X * Y)[None].astype("f4"))


def feature(*rings, degrees=True, kind="Polygon", **properties):
    def on_map(ring):
        x, y = (np.array(ring) * (10, -10) + (500_000, 4_000_000)).T
        return np.transpose(transform(32633, 4326, x, y) if degrees else (x, y)).tolist()

    rings = [on_map(ring) for ring in rings]
    geometry = {"type": kind, "coordinates": rings if kind == "Polygon" else rings[0]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def square(left, top, right, bottom):
    return [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]


@pytest.mark.parametrize("crs", ["degrees", "stated", "the raster's"])
def test_geojson_is_brought_to_the_rasters_grid(crs):
    save_map("a.tif")
    degrees = crs == "degrees"
    features = [
        feature(square(10, 4, 30, 12), square(12, 6, 14, 8), degrees=degrees, label="pit"),
        feature([[0.5, 38.5], [9.5, 38.5]], kind="LineString", degrees=degrees, label="road"),
    ]
    document = {"type": "FeatureCollection", "features": features}
    if crs == "stated":
        document["crs"] = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}}
    write("all.geojson", document)
    expected = BOX.copy()
    expected[6:8, 12:14] = False
    np.testing.assert_array_equal(marked("all.geojson", "pit", image="a.tif"), expected)
    assert Box.around(marked("all.geojson", "road", image="a.tif")) == Box.of(38, 0, 1, 10)
    with pytest.raises(ValueError, match=r"a\.png is not georeferenced"):
        marked("all.geojson")


def run_batch(cure, mask, *flags):
    run = cure("inpaint", "in", "-o", "out", "--mask", mask, "--json", *FAST, *flags)
    return json.loads(run.out), run


@pytest.mark.slow
def test_a_feature_redoes_only_the_raster_that_it_falls_on(cure):
    save_map("in/west.tif")
    save_map("in/east.tif", left=500_600)
    far = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [-165, 0]}}
    features = [feature(square(10, 4, 14, 8)), far]
    write("all.geojson", {"features": features})
    summary, _ = run_batch(cure, "all.geojson")
    assert (summary["done"], summary["unannotated"]) == (1, 1)
    assert summary["unpaired"] == [f"features[1] of {Path('all.geojson').resolve()}"]
    write("all.geojson", {"features": [*features, feature(square(70, 4, 74, 8))]})
    summary, _ = run_batch(cure, "all.geojson")
    assert (summary["done"], summary["skipped"]) == (1, 1)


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
