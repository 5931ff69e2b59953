"""Whole batches. Where the workers are not the subject, the jobs run in this process."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from PIL import Image
from samples import COMPILING, bytes_of, picture, scatter

from cure_torch import inpaint
from cure_torch._app.batch import local
from cure_torch._app.batch.work import run_jobs
from cure_torch._app.outputs.staging import short_name
from cure_torch._images.methods.method import Method

COMMAND = (
    "inpaint",
    "in",
    "--mask",
    "mask.png",
    "-o",
    "out",
    "--quality",
    "fast",
    "--device",
    "cpu",
)
MISSING = scatter((40, 48))


def image(number):
    return np.roll(bytes_of(picture()), number, 1)


def make(count):
    Path("in/sub").mkdir(parents=True)
    Image.fromarray(MISSING).save("mask.png")
    for number in range(count):
        Image.fromarray(image(number)).save(f"in/sub/{number}.png")


def check_all_filled(count):
    assert set(Path("out/sub").iterdir()) == {Path(f"out/sub/{n}.png") for n in range(count)}
    for number in range(0, count, count // 10):
        expected = inpaint(image(number), MISSING, quality="fast", device="cpu")
        np.testing.assert_array_equal(Image.open(f"out/sub/{number}.png"), expected)


def report():
    return {
        row["source"]: row
        for row in map(json.loads, Path("out/cure-report.jsonl").read_text().splitlines())
    }


@pytest.fixture
def batch(cure, monkeypatch):
    """Run over three images, and return how many were filled, and the failures."""

    def run_here(jobs, options, workers):
        yield from run_jobs(jobs, options)

    monkeypatch.setattr(local, "run_locally", run_here)
    make(3)

    def call(*flags):
        status, out, _ = cure(*COMMAND, "--json", *flags)
        summary = json.loads(out)
        assert status == bool(summary["failed"])
        return summary["done"], summary["failed"]

    return call


@pytest.mark.slow
def test_a_second_run_does_only_what_is_missing_or_changed(batch):
    assert [batch(), batch()] == [(3, {}), (0, {})]
    os.utime("in/sub/0.png", (0, 0))
    assert batch() == (0, {})
    Path("out/sub/0.png").unlink()
    Image.fromarray(image(9)).save("in/sub/1.png")
    assert batch() == (2, {})
    Image.fromarray(~MISSING).save("mask.png")
    assert [batch(), batch("--seed", 1), batch("--seed", 1, "--max-memory", 99)] == [
        (3, {}),
        (3, {}),
        (0, {}),
    ]


def test_one_bad_file_does_not_stop_the_rest(batch):
    Path("in/bad.png").write_text("no picture")
    done, failed = batch()
    assert (done, list(failed)) == (3, ["bad.png"])
    rows = report()
    assert (len(rows), rows["bad.png"]["status"]) == (4, "failed")
    assert (rows["sub/0.png"]["version"], rows["sub/0.png"]["filled"]) == (1, MISSING.mean())


def test_files_that_are_not_ours_stay_without_overwrite(batch, cure):
    batch()
    Path("out/sub/0.png").write_text("retouched")
    for _ in range(2):
        done, failed = batch()
        assert (done, Path("out/sub/0.png").read_text()) == (0, "retouched")
        assert "not written by this batch" in failed["sub/0.png"]
    assert batch("--overwrite") == (1, {})
    assert "is the input folder" in cure(*COMMAND, "-o", "in").err


def test_a_report_of_format_1_opens_even_with_a_torn_last_line(batch):
    Path("out").mkdir()
    stored = Path(__file__).with_name("report-1.jsonl").read_text()
    Path("out/cure-report.jsonl").write_text(stored + stored[:40])
    assert batch() == (3, {})
    assert report()["bad.png"] == json.loads(stored.splitlines()[0])


@pytest.mark.parametrize(
    ("content", "message"), [('{"version": 2}\n', "upgrade"), ("my notes\n", "not a report")]
)
def test_a_report_that_we_cannot_read_is_left_alone(batch, cure, content, message):
    Path("out").mkdir()
    Path("out/cure-report.jsonl").write_text(content)
    assert message in cure(*COMMAND).err
    assert Path("out/cure-report.jsonl").read_text() == content


def test_a_full_disk_is_one_clear_error_and_no_partial_file(batch, cure, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        status, _, err = cure(*COMMAND)
    assert (status, err.count("\n")) == (2, 1)
    assert "0.png: No space left on device" in err
    assert [path for path in Path("out").rglob("*") if path.is_file()] == []
    assert batch() == (3, {})


def test_out_of_memory_is_retried_with_smaller_tiles(batch, monkeypatch):
    def hungry(method, *arguments, original=Method.__call__):
        if method.budget.limit > 32 << 20:
            raise torch.OutOfMemoryError
        return original(method, *arguments)

    monkeypatch.setattr(Method, "__call__", hungry)
    assert batch() == (3, {})
    assert report()["sub/0.png"]["warnings"] == ["The memory ran out, so smaller tiles were used."]


def test_small_images_are_solved_together_and_fail_alone(batch, monkeypatch):
    sizes, cursed = [], []

    def counted(method, images, advance, original=Method.__call__):
        sizes.append(len(images.values))
        if any(np.array_equal(values[0], each) for values in images.values for each in cursed):
            raise RuntimeError("no luck")
        return original(method, images, advance)

    monkeypatch.setattr(Method, "__call__", counted)
    assert (batch(), sizes) == ((3, {}), [3])
    expected = inpaint(image(1), MISSING, quality="fast", device="cpu")
    np.testing.assert_array_equal(Image.open("out/sub/1.png"), expected)
    cursed.append(image(1))
    assert batch("--seed", 1) == (2, {"sub/1.png": "RuntimeError: no luck"})


def test_a_memory_limit_that_changed_the_tiles_makes_a_result_out_of_date(batch):
    for path, pixels in (
        ("mask.png", scatter((99, 99))),
        ("in/sub/0.png", bytes_of(picture(99, 99))),
    ):
        Image.fromarray(pixels).save(path)
    Path("in/sub/1.png").unlink()
    Path("in/sub/2.png").unlink()
    limits = (1, 1, 64, 99)
    assert [batch("--max-memory", limit)[0] for limit in limits] == [1, 0, 1, 0]


def test_bad_names_and_links_are_named_and_stop_nothing(batch, cure):
    long = "w" * 250 + ".png"
    for name in (long, os.fsdecode(b"caf\xe9.png")):
        Image.fromarray(image(0)).save(Path("in", name))
    os.mkfifo("in/pipe.png")
    links = {
        "again": "sub",
        "sub/up": "..",
        "gone": "nowhere",
        "gone.png": "no",
        "self.png": "self.png",
    }
    for name, target in links.items():
        Path("in", name).symlink_to(target)
    summary = json.loads(cure(*COMMAND, "--json").out)
    assert (summary["done"], set(summary["failed"])) == (8, {"pipe.png", "gone.png", "self.png"})
    assert summary["left_out"] == ["again/up", "gone", "sub/up"]
    assert Path("out", long).exists()
    assert batch()[0] == 0


def test_a_batch_clears_its_own_staged_files_and_no_other(batch):
    staged = Path("out/sub", f".{short_name(Path('out').resolve())}-{'0' * 32}.cure-partial")
    of_a_release = staged.with_name(f".{'0' * 32}.cure-partial")
    of_another_run = staged.with_name(f".file-{'0' * 32}.cure-partial")
    for folder in (staged, of_a_release, of_another_run):
        folder.mkdir(parents=True)
    batch()
    assert list(Path("out").rglob(".*")) == [of_another_run]


def start(*flags):
    """Start the command, and return once it has written some outputs."""
    before = len(list(Path("out").glob("sub/*.png")))
    command = [sys.executable, "-m", "cure_torch", *COMMAND, "--json", *flags]
    process = psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    deadline = time.monotonic() + 200
    while len(list(Path("out").glob("sub/*.png"))) < before + 3:
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return process


@pytest.mark.slow
def test_a_batch_outlives_ctrl_c_a_kill_and_a_dead_worker(cure):
    make(400)
    process = start()
    assert "Another run is writing" in cure(*COMMAND).err
    os.killpg(process.pid, signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert (out, err.replace(COMPILING, "")) == ("", "cure: The run was interrupted.\n")
    assert process.returncode == 130
    assert not list(Path("out").rglob(".*"))

    process = start()
    process.kill()
    process.communicate(timeout=60)  # The pipes close only when the orphaned workers have gone too.
    standing = len(list(Path("out").glob("sub/*.png")))

    process = start()
    next(child for child in process.children() if "spawn_main" in " ".join(child.cmdline())).kill()
    summary = json.loads(process.communicate(timeout=200)[0])
    assert (process.returncode, summary["skipped"], summary["done"]) == (
        0,
        standing,
        400 - standing,
    )
    check_all_filled(400)


@pytest.mark.slow
def test_dask_writes_the_same_pixels_though_a_worker_dies(cure):
    from distributed import LocalCluster

    make(40)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **local) as cluster:
        process = start("--scheduler", cluster.scheduler_address)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert json.loads(process.communicate(timeout=200)[0])["done"] == 40
    check_all_filled(40)
