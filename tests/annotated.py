"""A small image with a cat and a dog, annotated in each format."""

import json
from pathlib import Path

import numpy as np
from PIL import Image

from cure_torch._app.batch.masks import mask_of_file
from cure_torch._core.options import Options
from cure_torch._images.io.opening import open_image
from cure_torch._images.masks.registry import masks_of_file

HEIGHT, WIDTH = 40, 60
Y, X = np.mgrid[:HEIGHT, :WIDTH] + 0.5
BOX = (X > 10) & (X < 30) & (Y > 4) & (Y < 12)
TRIANGLE = (X > 36) & (Y > 20) & ((X - 36) / 20 + (Y - 20) / 13 < 1)
CORNERS = [[36, 20], [56, 20], [36, 33]]
FAST = "--quality", "fast", "--workers", "1"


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


def run_batch(cure, mask, *flags):
    run = cure("inpaint", "in", "-o", "out", "--mask", mask, "--json", *FAST, *flags)
    return json.loads(run.out), run
