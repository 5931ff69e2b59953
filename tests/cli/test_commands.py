import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from PIL import Image
from samples import bytes_of, picture, scatter

import cure_torch
from cure_kernels import KERNELS
from cure_torch import PatchSettings, inpaint
from cure_torch._app.cli.main import app

IMAGE, MISSING = bytes_of(picture()), scatter((40, 48))
INPAINT = ("inpaint", "in.png", "--mask", "mask.png", "-o", "out.png")


@pytest.fixture(autouse=True)
def files(cure):
    Image.fromarray(IMAGE).save("in.png")
    Image.fromarray(MISSING).save("mask.png")


def test_help_does_not_import_torch():
    code = """
import sys
from cure_torch._app.cli.main import main
main(["--help"])
main(["label", "-h"])
sys.exit("torch" in sys.modules)
"""
    assert "reproduce" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sculpt"], "No such command"),
        (["inpaint", "absent.png", "-o", "out.png"], "absent.png"),
        ([*INPAINT, "--method", "magic"], "magic"),
        ([*INPAINT, "--device", "cuda:99"], "cuda:99"),
        ([*INPAINT, "--format", "tga"], "format must be one of"),
        ([*INPAINT, "-o", "in.png"], "exists already"),
        ([*INPAINT, "--config", "absent.toml"], "absent.toml"),
        (["score", "in.png", "."], "two files or two folders"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(cure, arguments, message):
    status, out, err = cure(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_config_supplies_options_and_flags_override_it(cure):
    Path("c.toml").write_text(
        'device = "cpu"\n[inpaint]\nmethod = "ldmm"\nmask = "mask.png"\n'
        "[inpaint.settings]\npatch_size = 5\n"
    )
    assert (
        cure("inpaint", "in.png", "-o", "out.png", "--config", "c.toml", "--method", "cure").status
        == 0
    )
    expected = inpaint(
        IMAGE, MISSING, method="cure", settings=PatchSettings(patch_size=5), device="cpu"
    )
    np.testing.assert_array_equal(Image.open("out.png"), expected)
    Path("c.toml").write_text('metod = "ldmm"')
    assert "'metod' is not one of the options" in cure(*INPAINT, "--config", "c.toml").err


def test_score_on_files_and_folders(cure):
    for folder in ("a", "b"):
        Path(folder).mkdir()
    Image.fromarray(IMAGE + 1).save("a/x.png")
    Image.fromarray(IMAGE).save("b/X.tif")
    assert cure("score", "a/x.png", "in.png").out.startswith("PSNR  48.13 dB  SSIM 1.0000")
    assert json.loads(cure("score", "in.png", "in.png", "--json").out) == {
        "psnr": None,
        "ssim": pytest.approx(1),
    }
    Image.fromarray(IMAGE).save("a/lonely.png")
    status, out, err = cure("score", "a", "b", "--json")
    assert (status, json.loads(out)["psnr"]) == (1, pytest.approx(20 * np.log10(255)))
    assert "lonely.png" in err


@pytest.mark.slow
def test_doctor_passes_here_and_names_a_broken_kernel(cure, monkeypatch):
    status, out, _ = cure("doctor")
    assert status == 0
    assert all(f"cpu {kernel.name}" in out for kernel in KERNELS)
    monkeypatch.setattr("cure_kernels.dispatch.Kernel.self_test", lambda *_: "it broke")
    status, out, _ = cure("doctor")
    assert status == 1
    assert "it broke. Reinstall numba" in out


def test_the_version_and_help_for_every_flag(cure):
    assert cure("--version") == (0, f"cure-torch {cure_torch.__version__}\n", "")
    commands = typer.main.get_command(app).commands
    assert len(commands["inpaint"].params) > 25
    for name, command in commands.items():
        text = " ".join(cure(name, "--help").out.split())
        assert "<" not in text
        assert name in cure("--help").out
        for flag in command.params:
            assert flag.help[0].isupper() and flag.help.endswith("."), flag.name
            assert flag.help.split()[0] in text
    assert "--quality fast|balanced|best" in cure("inpaint", "--help").out
