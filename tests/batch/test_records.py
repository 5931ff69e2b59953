"""What a batch records about each image, and what makes it fill one again."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from samples import bytes_of, picture

from cure_torch._app.batch.plan import plan_batch
from cure_torch._app.batch.work import run_jobs
from cure_torch._core.options import Options


def save(name, pixels):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(pixels).save(name)


@pytest.mark.slow
def test_a_changed_ignore_mask_makes_an_image_due_again(cure):
    save("in/a.png", bytes_of(picture()))
    flags = "--box", "9,9,6,6", "--ignore-mask", "ignore.png", "--workers", 1, "--json"
    done = []
    for rows in (3, 3, 12):
        save("ignore.png", np.arange(40)[:, None].repeat(48, 1) < rows)
        done.append(json.loads(cure("inpaint", "in", "-o", "out", *flags).out)["done"])
    assert done == [1, 0, 1]


def test_images_that_are_filled_together_each_record_their_own_methods_and_time(tmp_path):
    for name, side in {"none": 0, "speck": 1, "hole": 30}.items():
        image = bytes_of(picture(64, 64, 3))
        image[20 : 20 + side, 20 : 20 + side] = 0
        save(tmp_path / "in" / f"{name}.png", image)
    options = Options(nodata=(0,), quality="fast")
    jobs = plan_batch(tmp_path / "in", None, tmp_path / "out", None, options).jobs
    rows = {outcome.job.name: outcome.fields for outcome in run_jobs(jobs, options)}
    methods = {name: row["methods"] for name, row in rows.items()}
    assert methods == {"none.png": [], "speck.png": ["tangent"], "hole.png": ["exemplar"]}
    assert len({row["seconds"] for row in rows.values()}) > 1
