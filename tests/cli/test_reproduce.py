import json
import shutil
from pathlib import Path

import pytest

from cure_torch._app.reproduce import labels

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture
def reproduce(cure):
    def call(config, *flags):
        status, out, err = cure("reproduce", config, "-o", "out", "--json", *flags)
        assert status == 0, err
        return json.loads(out)["rows"]

    return call


def test_labels_stand_beside_the_published_and_resume(reproduce, data, monkeypatch):
    arguments = (CONFIGS / "coil20.toml", "--data", data, "--only", "144,wecure")
    (row,) = reproduce(*arguments)
    assert (row["draws"], row["published"]) == (10, 84.76)
    assert row["accuracy"] == pytest.approx(84.76, abs=2)
    monkeypatch.setattr(labels, "spread", None)
    assert reproduce(*arguments) == [row]
    assert {path.name for path in Path("out").iterdir()} == {
        "runs.csv",
        "summary.csv",
        "accuracy.png",
    }


@pytest.mark.slow
def test_inpainting_stands_beside_the_published(reproduce, data):
    (row,) = reproduce(CONFIGS / "set12.toml", "--data", data, "--only", "house,wnll,20")
    assert row["published PSNR"] == 30.8222
    assert row["PSNR"] == pytest.approx(30.8222, abs=0.3)
    assert Path("out/comparison.png").exists()


@pytest.mark.slow
def test_configs_that_a_release_shipped_still_run(reproduce, data):
    old = shutil.copytree(Path(__file__).with_name("configs-1"), "configs")
    shutil.copytree(CONFIGS / "published", f"{old}/published")
    (row,) = reproduce(f"{old}/coil20.toml", "--data", data, "--only", "144,cure")
    assert row["accuracy"] == pytest.approx(78.6, abs=0.1)  # What that release gave.
    Path("set12.toml").write_text(Path(old, "set12.toml").read_text().replace("= 8 ", "= 1 "))
    shutil.copytree(CONFIGS / "published", "published")
    (row,) = reproduce("set12.toml", "--data", data, "--only", "house,ldmm,20")
    assert row["PSNR"] > 17


@pytest.mark.slow
def test_the_energies_approach_their_limits(reproduce):
    text = (CONFIGS / "continuum.toml").read_text().replace("cells = 2000", "cells = 800")
    Path("small.toml").write_text(
        text.replace("500, 1000, 2000, 4000, 8000, 16000", "250, 1000, 4000")
    )
    rows = reproduce("small.toml")
    for kind in ("discrete", "nonlocal"):
        gaps = [row["relative gap"] for row in rows if row["energy"] == kind]
        assert gaps[-1] < gaps[0] / 4
    assert Path("out/spikes.png").exists()


@pytest.mark.parametrize("name", ["set12", "isolet"])
def test_absent_data_says_where_to_get_it_and_where_to_put_it(cure, name):
    status, _, err = cure("reproduce", CONFIGS / f"{name}.toml", "--data", "nowhere")
    assert status == 2
    assert "https://github.com/" in err
    assert "to nowhere/" in err
