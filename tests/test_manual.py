"""Every example of the README and the manual runs, and every link leads somewhere."""

import json
import re
import shlex
import sys
from pathlib import Path

import av
import nibabel
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray
from astropy.io import fits
from distributed import LocalCluster
from PIL import Image
from samples import blobs, bytes_of, picture

from benchmarks.browser import serving

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cure ")]


def name_of(page):
    return page.name


@pytest.mark.slow
@pytest.mark.filterwarnings("error::cure_torch.ConvergenceWarning", "error:The result misses")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
def test_the_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), {})


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(commands, PAGES)], ids=name_of)
def test_the_commands_run(page, cure, monkeypatch, request):
    write_images()
    write_annotations()
    write_measurements()
    write_tables()
    Path("options.toml").write_text("".join(blocks(page, "toml")))
    monkeypatch.setitem(sys.modules, "transformers", None)  # The models have tests of their own.
    for words in commands(page):
        if "--data" in words:
            words[1] = ROOT / words[1]
            words[words.index("--data") + 1] = request.getfixturevalue("data")
        if "--scheduler" in words:
            words[words.index("--scheduler") + 1] = request.getfixturevalue("scheduler")
        if words[0] == "paint":  # It serves until it is stopped.
            with serving(*words[1:], "--port", 0) as url:
                assert url.startswith("http://127.0.0.1:"), words
            continue
        status, out, err = cure(*words)
        assert (status, bool(out)) == (0, True), (words, err)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in anchors, (path, anchor)


def test_the_functions_that_the_method_names_exist():
    places = re.findall(r"`(\w+)` in `([\w/]+\.py)`", (ROOT / "docs/method.md").read_text())
    assert len(places) > 15
    for name, path in places:
        assert re.search(rf"^(def|class) {name}\b", (ROOT / "cure_torch" / path).read_text(), re.M)


@pytest.fixture
def scheduler():
    local = {"host": "127.0.0.1", "dashboard_address": None}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, memory_limit=0, scheduler_kwargs=quiet, **local) as cluster:
        yield cluster.scheduler_address


PHOTO = bytes_of(picture(32, 48, 3))
GREY = PHOTO[..., 0]
HOLE = np.pad(np.ones((4, 4), bool), ((14, 14), (22, 22)))


def save(pixels, *names):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Image.fromarray(pixels).save(name)


def write_images():
    save(PHOTO, "photo.jpg", "scans/a.png", "frames/1.png", "frames/2.png")
    save(HOLE, "mask.png", "logo.png", "masks/a.png", "blotches/1.png", "blotches/2.png")
    save(GREY * ~HOLE, "depth.png")
    for number in range(6):
        save(np.roll(PHOTO, 8 * number, 1), f"photos/{number}.png")
    Path("examples.csv").write_text("file,label\n0.png,cat\n3.png,dog\n")
    with av.open("clip.mp4", "w") as file:
        stream = file.add_stream("libx264", 25, width=48, height=32)
        for shift in range(4):
            frame = av.VideoFrame.from_ndarray(np.roll(PHOTO, shift, 1), format="rgb24")
            file.mux(stream.encode(frame))
        file.mux(stream.encode())


def write_annotations():
    coco = {
        "images": [{"id": 1, "file_name": "a.png"}],
        "categories": [{"id": 1, "name": "person"}],
        "annotations": [{"image_id": 1, "category_id": 1, "bbox": [22, 14, 4, 4]}],
    }
    Path("coco.json").write_text(json.dumps(coco))
    Path("labels").mkdir()
    Path("labels/a.txt").write_text("0 0.5 0.5 0.1 0.1\n2 0.2 0.2 0.1 0.1\n")


def write_measurements():
    place = {"crs": 32632, "transform": rasterio.Affine(10, 0, 3e5, 0, -10, 5e6), "nodata": 0}
    for name, pixels in (("elevation.tif", GREY), ("cover.tif", GREY // 64 + 1)):
        with rasterio.open(name, "w", "GTiff", 48, 32, 1, dtype="uint8", **place) as file:
            file.write(pixels * ~HOLE, 1)
    days = np.stack([np.where(np.roll(HOLE, 4 * day), np.nan, GREY) for day in range(3)])
    xarray.Dataset({"sst": (("time", "lat", "lon"), days)}).to_netcdf("sea.nc")
    fits.writeto("frame.fits", GREY)
    fits.writeto("flags.fits", 4 * HOLE.astype(np.int16))
    for name, plane in (("brain.nii.gz", GREY), ("lost.nii.gz", HOLE.astype(np.uint8))):
        nibabel.Nifti1Image(np.dstack([plane] * 3), np.eye(4)).to_filename(name)


def write_tables():
    x, _, labels = blobs()
    np.savez("points.npz", x=x, y=labels)
    table = pd.DataFrame(x, columns=list("abcd"))
    species = np.array(["heron", "otter", "stoat", ""])[labels]
    table.assign(id=range(len(x)), notes="seen", species=species).to_csv("survey.csv", index=False)
    table.assign(price=np.where(labels >= 0, x[:, 0], np.nan)).to_excel("cars.xlsx", index=False)
