"""No output harms an input or another output, and a run's files appear together or not at all."""

import errno
import json
import shutil
from pathlib import Path

import pytest
from PIL import Image
from samples import bytes_of, picture
from sea import dataset

from cure_torch._app.batch import worker
from cure_torch._app.outputs import staging
from cure_torch._core.options import Options


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "inpaint data/sea.nc -o out --std data",
        "inpaint data/sea.nc -o out/filled.nc --std out",
        "inpaint data/sea.nc -o out --std link",
        "inpaint data/sea.zarr -o data/sea.zarr/filled.zarr",
        "inpaint data/a.png --mask masks/a.png -o masks",
        "inpaint data/a.png --box 1,1,2,2 --ignore-mask masks/a.png -o link/../masks/a.png",
        "impute data/table.csv -o out.csv --std link/table.csv",
        "label data --labels data/table.csv -o data/table.csv",
    ],
)
def test_a_clash_is_refused_even_with_overwrite(cure, command):
    for folder in ("data", "masks", "out"):
        Path(folder).mkdir()
    Path("link").symlink_to("data")
    dataset().to_netcdf("data/sea.nc")
    dataset().to_zarr("data/sea.zarr", consolidated=False)
    Image.fromarray(bytes_of(picture())).save("data/a.png")
    Image.fromarray(picture() > 0.8).save("masks/a.png")
    Path("data/table.csv").write_text("file,label\na.png,\n")
    before = contents()
    run = cure(*command.split(), "--overwrite")
    assert (run.status, "would be written over or into" in run.err) == (2, True), run.err
    assert contents() == before


def test_a_batch_does_not_replace_its_masks(cure):
    for folder in ("in", "masks"):
        Path(folder).mkdir()
        Image.fromarray(picture() > 0.8).save(f"{folder}/a.png")
    run = cure("inpaint", "in", "--mask", "masks", "-o", "masks", "--overwrite", "--json")
    assert "which is an input" in json.loads(run.out)["failed"]["a.png"]


def test_a_file_that_appears_meanwhile_stays_and_nothing_is_published(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    with pytest.raises(FileExistsError), staging.writing([first, second], False) as staged:
        for path in (*staged, second):
            path.write_text(str(path))
    assert (list(tmp_path.iterdir()), second.read_text()) == ([second], str(second))


def test_earlier_files_are_put_back_if_a_later_one_cannot_be_moved(tmp_path):
    replaced, new, blocked = (tmp_path / name for name in ("replaced", "new", "blocked"))
    replaced.write_text("old")
    blocked.mkdir()
    with (
        pytest.raises(IsADirectoryError),
        staging.writing([replaced, new, blocked], True) as staged,
    ):
        for path in staged:
            path.write_text("new")
    assert (sorted(tmp_path.iterdir()), replaced.read_text()) == ([blocked, replaced], "old")


def test_what_a_killed_run_staged_is_cleared_and_what_a_live_one_staged_is_not(tmp_path):
    path = tmp_path / "out.png"
    abandoned = tmp_path / f".{staging.short_name(path.name)}-{'0' * 32}{staging.PARTIAL}"
    with staging.staging(path) as live:
        abandoned.mkdir()
        staging.write(path, b"")
        assert (live.parent.exists(), abandoned.exists()) == (True, False)


def test_any_failure_on_a_full_disk_is_called_that(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(OSError, match=r"out\.nc") as caught, staging.staging(tmp_path / "out.nc"):
        raise RuntimeError("NetCDF: HDF error")
    assert caught.value.errno == errno.ENOSPC


def test_a_worker_that_cannot_start_ends_the_batch_with_the_true_reason(tmp_path, monkeypatch):
    (tmp_path / "torch.py").write_text("raise ImportError('a broken installation')")
    monkeypatch.syspath_prepend(tmp_path)
    broken = worker.Worker(Options(device="cpu"), 1)
    with pytest.raises(ValueError, match="could not start"):
        broken.take()
    broken.stop()
