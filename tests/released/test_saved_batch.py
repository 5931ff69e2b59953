"""Folders that each release filled: dbafdf7 wrote batch-1, ca7cf10 batch-2 and f0923b4 batch-3."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from cure_torch._app.batch.plan import plan_batch
from cure_torch._app.paint.destination import Folder
from cure_torch._app.paint.session import Session
from cure_torch._core.box import Box
from cure_torch._core.options import Options

FLAGS = {
    "batch-1": "--nodata 0",
    "batch-2": "--nodata 0 --nodata 7 --ignore-mask sea.png --holes-only --no-clip --noise 1.5 "
    "--max-memory 64 --quality fast",
    "batch-3": "--mask coco.json --mask-class sign --std std --quality fast",
}


def copy_here(folder):
    shutil.copytree(Path(__file__).with_name(folder), ".", dirs_exist_ok=True)


@pytest.mark.parametrize("folder", FLAGS)
def test_it_resumes_with_nothing_redone(cure, folder):
    copy_here(folder)
    report = Path("out/cure-report.jsonl")
    before = report.read_text()
    summary = json.loads(cure("inpaint", "in", "-o", "out", "--json", *FLAGS[folder].split()).out)
    assert (summary["done"], summary["failed"]) == (0, {})
    assert summary["skipped"] == len(before.splitlines())
    assert report.read_text() == before


def test_a_mask_that_the_page_saved_opens_in_the_page_and_in_the_command(cure):
    copy_here("batch-3")
    source, output, painted = Path("in").resolve(), Path("out").resolve(), Box.of(8, 10, 4, 6)
    folder = Folder(plan_batch(source, None, output, None, Options()), source, output, False, None)
    number = [job.name for job in folder.jobs].index("painted.png")
    painting = Session(source, folder, Options()).starting_mask(number, pytest.fail)
    assert (painting.box, painting.marks.all()) == (painted, True)

    flags = "--mask", "out/cure-masks/painted.png.png", "--quality", "fast", "--json"
    run = cure("inpaint", "in/painted.png", "-o", "again.png", *flags)
    assert json.loads(run.out)["filled"] == painted.area / (20 * 24)
    changed = np.asarray(Image.open("again.png")) != np.asarray(Image.open("in/painted.png"))
    changed[painted] = False
    assert not changed.any()
