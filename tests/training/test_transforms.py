import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from PIL import Image
from samples import blobs, bytes_of, picture, scatter
from torchvision import tv_tensors
from torchvision.transforms import v2

from cure_torch import inpaint, propagate_labels, transforms

PIXELS, MISSING = bytes_of(picture(80, 90, 3)), scatter((80, 90))
DAMAGED = torch.tensor(PIXELS * ~MISSING[..., None]).permute(2, 0, 1)


def expected():
    return inpaint(DAMAGED, MISSING, quality="fast")


def test_in_a_pipeline_with_a_mask():
    pipeline = v2.Compose([transforms.Inpaint(quality="fast"), v2.RandomHorizontalFlip(1)])
    sample = {
        "image": tv_tensors.Image(DAMAGED),
        "mask": tv_tensors.Mask(MISSING),
        "label": torch.tensor(3),
    }
    result = pickle.loads(pickle.dumps(pipeline))(sample)
    assert isinstance(result["image"], tv_tensors.Image)
    assert torch.equal(result["image"], expected().flip(-1))
    assert result["label"] == 3


def test_a_nodata_value_in_tensors_and_pil_images():
    fill = transforms.Inpaint(quality="fast", nodata=0, use_mask=False)
    assert torch.equal(fill(DAMAGED, tv_tensors.Mask(~MISSING))[0], expected())
    result = fill(Image.fromarray(DAMAGED.permute(1, 2, 0).numpy()))
    np.testing.assert_array_equal(result, expected().permute(1, 2, 0))


def test_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        assert all(
            torch.equal(r, expected())
            for r in list(pool.map(transforms.Inpaint(quality="fast", nodata=0), [DAMAGED] * 4))
        )


def work(_):
    x, _, labels = blobs()
    return transforms.Inpaint(quality="fast", nodata=0)(DAMAGED), propagate_labels(
        x, labels, search="faiss", device="cpu"
    ).labels


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_in_forked_workers_after_the_parent_has_worked():
    image, labels = work(None)
    options = {
        "num_workers": 2,
        "collate_fn": work,
        "multiprocessing_context": "fork",
        "timeout": 120,
    }
    results = list(torch.utils.data.DataLoader(range(2), **options))
    assert [torch.equal(a, image) and (b == labels).all() for a, b in results] == [True, True]


def test_a_video_is_a_stack():
    video = torch.tensor(picture(24, 24)).float().repeat(2, 4, 1, 1, 1)
    lost = video.clone()
    lost[:, 2] = torch.nan
    filled = transforms.Inpaint(quality="fast")(tv_tensors.Video(lost))
    assert (type(filled), float((filled - video).abs().mean()) < 0.01) == (tv_tensors.Video, True)


def test_a_plain_mask_is_used_or_named():
    image, mask = torch.tensor(picture(24, 24)).float()[None], torch.tensor(scatter((24, 24), 0.3))
    filled = transforms.Inpaint(quality="fast")({"mask": mask, "image": image * ~mask})["image"]
    assert (filled - image).abs().mean() < 0.02
    with pytest.warns(UserWarning, match="looks like a mask"):
        transforms.Inpaint(quality="fast")(image, mask.byte())
