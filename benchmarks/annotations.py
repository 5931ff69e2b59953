"""Planning a batch from a large file of annotations."""

import json
import pickle
import time
from collections.abc import Generator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Bench, Rows, in_fresh_process
from cure_torch._app.batch.batch import run_batch
from cure_torch._app.batch.job import Job, Outcome
from cure_torch._app.batch.plan import plan_batch
from cure_torch._core.options import Options

_IMAGES, _EACH = 100_000, 10
_CORNERS = 24  # With these, the file is about as large as that of COCO's training set.


def _write_coco(folder: Path) -> None:
    rng = np.random.default_rng(0)
    images = [
        {"id": number, "file_name": f"{number:012}.jpg", "height": 480, "width": 640}
        for number in range(_IMAGES)
    ]
    (folder / "images").mkdir()
    for image in images:
        (folder / "images" / str(image["file_name"])).touch()
    categories = [{"id": number, "name": f"class {number}"} for number in range(80)]
    with (folder / "coco.json").open("w") as file:
        file.write(json.dumps({"images": images, "categories": categories})[:-1])
        for number in range(_IMAGES * _EACH):
            outline = rng.uniform(0, 480, 2 * _CORNERS).round(2).tolist()
            found = {"id": number, "image_id": number % _IMAGES, "category_id": number % 79}
            shape = {"segmentation": [outline], "bbox": outline[:4], "area": 1.0, "iscrowd": 0}
            file.write((", " if number else ', "annotations": [') + json.dumps(found | shape))
        file.write("]}")


def _plan(folder: Path, classes: tuple[str, ...]) -> tuple[float, int]:
    """Return the seconds until a worker could start, and the bytes that it gets for an image."""
    paths = folder / "images", folder / "coco.json", folder / "out"
    options, began, sent = Options(mask_class=classes), time.perf_counter(), []

    def execute(jobs: list[Job], _: Options) -> Generator[Outcome, None, None]:
        sent.append((time.perf_counter() - began, len(pickle.dumps(jobs[0]))))
        yield from ()

    plan = plan_batch(*paths, None, options)
    run_batch(plan, paths[2], options, execute, overwrite=False, progress=False, tell=print)
    return sent[0]


def large_coco(bench: Bench) -> Rows:
    """A COCO file of 100,000 images and a million polygons. The peak includes torch's import."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        _write_coco(folder)
        for classes in ((), ("class 0",)):
            (seconds, sent), peak = in_fresh_process(_plan, folder, classes)
            yield {
                "classes": "one" if classes else "all",
                "MiB of JSON": (folder / "coco.json").stat().st_size >> 20,
                "seconds": seconds,
                "peak GiB": peak,
                "bytes in a job": sent,
            }


SECTIONS = (large_coco,)
