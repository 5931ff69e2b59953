"""The project as a whole: its docstrings, its examples and its wheel."""

import doctest
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image
from samples import COMPILING

import cure_torch

ROOT = Path(__file__).parents[1]


def public_objects():
    for name in cure_torch.__all__:
        value = getattr(cure_torch, name)
        names = value.__all__ if inspect.ismodule(value) else []
        yield from [getattr(value, member) for member in names] or [value]


@pytest.mark.filterwarnings("error::cure_torch.ConvergenceWarning")
@pytest.mark.parametrize("value", [*public_objects()], ids=lambda value: value.__name__)
def test_each_public_name_has_a_docstring_that_names_its_arguments_and_runs(value):
    text, name = inspect.getdoc(value), value.__name__
    is_returned = name in ("Graph", "LabelResult", "SolveReport") or name.endswith("Warning")
    if is_returned:
        assert value.__doc__
        return
    assert [
        argument for argument in inspect.signature(value).parameters if argument not in text
    ] == []
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^::: cure_torch\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(cure_torch.__all__)


def test_the_changelog_starts_with_this_version():
    assert (
        re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.M)[0]
        == cure_torch.__version__
    )


@pytest.mark.slow
def test_the_wheel_runs_the_demo_away_from_the_checkout_and_without_extras(tmp_path):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", tmp_path, ROOT], check=True)
    code = """
import sys
sys.modules.update(dict.fromkeys(["faiss", "distributed", "transformers", "skimage", "cv2"]))
sys.modules.update(dict.fromkeys(["astropy", "av", "nibabel", "pillow_heif", "deepinv"]))
import os, cure_kernels
from cure_torch._app.cli import main
from cure_torch._app.paint.document import document
assert "class Editor" in document()[0]
assert all(module.__file__.startswith(os.getcwd()) for module in (cure_kernels, main))
sys.exit(main.main(["demo", "--json"]))
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, COMPILING)
    result = json.loads(run.stdout)
    assert result["inpainting"]["auto"]["psnr"] > result["inpainting"]["wecure"]["psnr"]
    assert result["removal"]["seconds"] > 0
    assert result["labels"]["auto"] > max(85, result["labels"]["ldmm"])
    assert Image.open(tmp_path / "cure-demo/comparison.png").width > 1000


@pytest.mark.slow
def test_the_deblurring_example_learns():
    command = [sys.executable, ROOT / "examples/learn_deblurring.py", "--steps", "3"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    blurred, before, after = (float(line.split()[-2]) for line in lines)
    assert blurred < min(before, after)
    assert before != after


@pytest.mark.slow
def test_the_training_example_learns(data):
    command = [sys.executable, ROOT / "examples/train_mnist.py", "--data", data]
    output = subprocess.check_output([*command, "--steps", "10", "--seeds", "1"], text=True)
    assert [float(figure) > 50 for figure in re.findall(r"([\d.]+)%", output)] == [True] * 3
