"""Folders that each release filled: dbafdf7 wrote batch-1, and ca7cf10 batch-2."""

import json
import shutil
from pathlib import Path

import pytest

FLAGS = {
    "batch-1": "--nodata 0",
    "batch-2": "--nodata 0 --nodata 7 --ignore-mask sea.png --holes-only --no-clip --noise 1.5 "
    "--max-memory 64 --quality fast",
}


@pytest.mark.parametrize("folder", FLAGS)
def test_it_resumes_with_nothing_redone(cure, folder):
    shutil.copytree(Path(__file__).with_name(folder), ".", dirs_exist_ok=True)
    report = Path("out/cure-report.jsonl")
    before = report.read_text()
    summary = json.loads(cure("inpaint", "in", "-o", "out", "--json", *FLAGS[folder].split()).out)
    assert (summary["done"], summary["skipped"], summary["failed"]) == (0, 3, {})
    assert report.read_text() == before
