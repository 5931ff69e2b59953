import pytest

from cure_torch._app.batch.local import share_out
from cure_torch._app.batch.plan import plan_batch
from cure_torch._core.options import Options


@pytest.fixture
def plan(tmp_path):
    """Plan over empty files, and give each image's mask and output by name."""

    def call(*names, masks="masks", suffix=None):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).touch()
        folders = tmp_path / "in", tmp_path / masks, tmp_path / "in/out"
        jobs, problems, *_ = plan_batch(*folders, suffix, Options())
        return {
            job.name: problems.get(job.name)
            or (job.mask.name, job.output.relative_to(tmp_path / "in/out").as_posix())
            for job in jobs
        }

    return call


def test_pairs_by_stem_across_extensions_case_and_suffix(plan):
    found = plan(
        "in/A.JPG",
        "in/sub/b.tif",
        "in/c.png",
        "in/.hidden.png",
        "in/out/old.png",
        "in/notes.txt",
        "masks/a.png",
        "masks/sub/B_mask.bmp",
    )
    assert "no mask" in found.pop("c.png")
    assert found == {"A.JPG": ("a.png", "A.JPG"), "sub/b.tif": ("B_mask.bmp", "sub/b.tif")}


def test_masks_may_lie_beside_their_images(plan):
    assert plan("in/a.jpg", "in/a_mask.png", masks="in") == {"a.jpg": ("a_mask.png", "a.jpg")}


def test_one_stem_in_two_formats_does_not_collide(plan):
    found = plan("in/a.png", "in/a.jpg", "in/b.jpg", "mask.png", masks="mask.png", suffix=".tif")
    assert [output for _, output in found.values()] == ["a.jpg.tif", "a.png.tif", "b.tif"]


def test_two_masks_for_one_image_are_not_guessed_between(plan):
    assert (
        "several masks"
        in plan("in/a.jpg", "in/b.jpg", "masks/a.png", "masks/a_mask.png", "masks/b.png")["a.jpg"]
    )


def test_no_pair_at_all_is_an_error(plan):
    with pytest.raises(ValueError, match=r"No image .* pairs with a mask"):
        plan("in/a.png", "masks/b.png")


@pytest.mark.parametrize(
    ("gpus", "workers", "jobs", "expected"),
    [
        (0, None, 99, (["cpu"] * 8, 2)),
        (0, 64, 99, (["cpu"] * 16, 1)),
        (0, None, 2, (["cpu"] * 2, 8)),
        (2, None, 99, (["cuda:0", "cuda:1"], 8)),
    ],
)
def test_workers_share_the_gpus_or_the_cores(monkeypatch, gpus, workers, jobs, expected):
    monkeypatch.setattr("torch.get_num_threads", lambda: 16)
    monkeypatch.setattr("torch.cuda.is_available", lambda: gpus > 0)
    monkeypatch.setattr("torch.cuda.device_count", lambda: gpus)
    assert share_out(None, workers, jobs) == expected


def test_accents_pair_however_they_are_stored(plan):
    assert plan("in/caf\u00e9.jpg", "masks/cafe\u0301.png")["caf\u00e9.jpg"][0] == "cafe\u0301.png"


def test_a_new_format_applies_to_files_of_its_own_kind(plan):
    found = plan("in/a.jpg", "in/b.mov", "mask.png", masks="mask.png", suffix=".png")
    assert [output for _, output in found.values()] == ["a.png", "b.mov"]
