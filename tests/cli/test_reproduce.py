import json
from pathlib import Path

import pytest

from cure_torch._reproduce import labels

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
    monkeypatch.setattr(labels, "propagate_labels", None)
    assert reproduce(*arguments) == [row]
    assert {path.name for path in Path("out").iterdir()} == {
        "runs.csv",
        "summary.csv",
        "accuracy.png",
    }


def test_inpainting_stands_beside_the_published(reproduce, data):
    (row,) = reproduce(CONFIGS / "set12.toml", "--data", data, "--only", "house,wnll,20")
    assert row["published PSNR"] == 30.8222
    assert row["PSNR"] > 28.5  # The stated settings fall short of the paper; see the benchmarks.
    assert Path("out/comparison.png").exists()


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
