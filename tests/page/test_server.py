"""The server of `cure paint`, asked over loopback as its page or a stranger would ask."""

import http.client
import io
import json
import socket
import time
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
import tifffile
from PIL import Image
from samples import bytes_of, picture

from benchmarks.browser import serving

pytestmark = pytest.mark.slow

PHOTO = bytes_of(picture(64, 80, 3))
FAST = "--quality", "fast", "--workers", "1"


def png(height=10, width=12):
    Image.new("RGBA", (width, height), "red").save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def ask(url, path, body=None, headers=(), token=None):
    """Return the status, the body and the headers."""
    parts = urlsplit(url)
    query = parts.query if token is None else f"token={token}"
    connection = http.client.HTTPConnection(parts.netloc, timeout=180)
    method = "GET" if body is None else "POST"
    connection.request(method, f"{path}{'&' if '?' in path else '?'}{query}", body, dict(headers))
    response = connection.getresponse()
    return response.status, response.read(), response.headers


def cards(url):
    return {card["name"]: card for card in json.loads(ask(url, "/sheet")[1])["cards"]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    for name in ("in/sub", "out"):
        (folder / name).mkdir(parents=True)
    for name in ("in/a.png", "in/mine.png", "in/sub/b.png", "out/mine.png", "secret.png"):
        Image.fromarray(PHOTO).save(folder / name)
    tifffile.imwrite(folder / "in/deep.tif", PHOTO[..., 0] * np.uint16(9), description="a note")
    (folder / "in/link.png").symlink_to(folder / "secret.png")
    (folder / "out/sub").symlink_to(folder / "in/sub")
    return folder


@pytest.fixture(scope="module")
def url(folder):
    with serving(folder / "in", "-o", folder / "out", *FAST) as url:
        yield url


def test_it_listens_on_loopback_alone(url):
    children = psutil.Process().children()
    listening = [
        connection
        for child in children
        for connection in child.net_connections()
        if not connection.raddr
    ]
    assert [
        connection.laddr.ip
        for connection in listening
        if connection.laddr.port == urlsplit(url).port
    ] == ["127.0.0.1"]


@pytest.mark.parametrize("path", ["/", "/sheet", "/images/0/before", "/nothing"])
@pytest.mark.parametrize("token", ["", "wrong", "%C3%A9"])
def test_every_path_needs_the_token(url, path, token):
    status, body, _ = ask(url, path, token=token)
    assert (status, list(json.loads(body))) == (403, ["error"])


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # Through a tunnel.
        ({"Host": "example.test"}, 403),
        ({"Host": "127.0.0.1.example.test"}, 403),
        ({"Origin": "http://example.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Content-Length": str(1 << 30)}, 413),
        ({"Transfer-Encoding": "chunked"}, 411),
    ],
)
def test_host_origin_and_size_are_checked(url, headers, status):
    assert ask(url, "/stop", b"", headers)[0] == status


@pytest.mark.parametrize(
    ("path", "body", "status", "message"),
    [
        ("/images/99/before", None, 404, "no image number 99"),
        ("/images/0/sideways", None, 404, "no sideways"),
        ("/images/0/fill", b"text", 400, "as a PNG"),
        ("/images/0/fill", png()[:50], 400, "as a PNG"),
        ("/images/0/fill?left=75", png(), 400, "leaves the image, which is 80 x 64"),
        ("/images/0/fill?seed=-1", png(), 400, "seed must be a whole number"),
        ("/images/0/fill", png(64, 80), 400, "no known pixel"),
        ("/sheet?first=x", None, 400, "first must be"),
    ],
    ids=range(8),
)
def test_a_malformed_request_gets_a_reason_and_the_server_goes_on(url, path, body, status, message):
    answer = ask(url, path, body)
    assert (answer[0], message in json.loads(answer[1])["error"]) == (status, True)
    assert ask(url, "/images/0/before")[0] == 200


def test_nothing_outside_is_served(url):
    link = cards(url)["link.png"]["number"]
    for path in (f"/images/{link}/before", f"/images/{link}/before?small", f"/images/{link}/mask"):
        assert ask(url, path)[0] == 403
    for path in ("/../secret.png", "/images/../../secret.png", "/images/%2e%2e/before"):
        assert ask(url, path)[0] == 404


@pytest.mark.parametrize(
    ("name", "reason"), [("sub/b.png", "a source"), ("mine.png", "not written by")]
)
def test_neither_a_source_nor_a_strange_file_is_overwritten(url, folder, name, reason):
    status, body, _ = ask(url, f"/images/{cards(url)[name]['number']}/save", png())
    assert (status, reason in body.decode()) == (400, True)
    np.testing.assert_array_equal(Image.open(folder / "out" / name), PHOTO)


def test_saving_keeps_depth_and_metadata_and_equals_the_preview_and_the_command(url, folder, cure):
    image = f"/images/{cards(url)['deep.tif']['number']}"
    _, preview, headers = ask(url, f"{image}/fill?top=20&left=30&seed=3", png())
    saved = json.loads(ask(url, f"{image}/save?top=20&left=30&seed=3", png())[1])

    flags = "--mask", saved["mask"], "--seed", 3, *FAST
    assert cure("inpaint", folder / "in/deep.tif", "-o", "again.tif", *flags).status == 0
    assert Path("again.tif").read_bytes() == Path(saved["output"]).read_bytes()
    with tifffile.TiffFile(saved["output"]) as file:
        assert (file.pages[0].dtype, file.pages[0].description) == (np.uint16, "a note")
    patch, about = np.array(Image.open(io.BytesIO(preview))), json.loads(headers["X-About"])
    after = np.array(Image.open(io.BytesIO(ask(url, f"{image}/after")[1])))
    np.testing.assert_array_equal(
        after[about["top"] :, about["left"] :][: len(patch), : patch.shape[1]], patch
    )
    assert json.loads(ask(url, f"{image}/mask")[2]["X-About"])["left"] == 30


def test_a_later_batch_keeps_what_was_painted(cure):
    Path("in").mkdir()
    for name in "ab":
        Image.fromarray(PHOTO).save(f"in/{name}.png")
    batch = "inpaint", "in", "-o", "out", "--box", "2,2,6,6", "--format", "tif", *FAST
    cure(*batch)
    with serving("in", "-o", "out", *FAST) as url:
        assert json.loads(ask(url, "/images/0/save?top=30", png())[1])["output"].endswith("a.tif")
    painted = Path("out/a.tif").read_bytes()
    assert cure(*batch, "--dilate", 1).out.startswith("1 filled, 1 up to date")
    assert Path("out/a.tif").read_bytes() == painted
    assert cure(*batch, "--dilate", 1, "--overwrite").out.startswith("1 filled, 1 up to date")
    assert Path("out/a.tif").read_bytes() != painted


def test_a_run_over_the_folder_can_be_stopped(cure):
    Path("in").mkdir()
    for number in range(60):
        Image.fromarray(PHOTO).save(f"in/{number}.png")
    with serving("in", "-o", "out", *FAST) as url:
        assert json.loads(ask(url, "/images/0/fill-all", png())[1])["running"]
        assert "being filled" in ask(url, "/images/0/save", png())[1].decode()
        while (progress := json.loads(ask(url, "/stop", b"")[1]))["running"]:
            time.sleep(0.1)
    assert 0 < progress["done"] == len(list(Path("out").glob("*.png"))) < 60


def test_what_cannot_be_saved_is_refused_at_the_start(cure):
    for name in ("a.png", "taken.png"):
        Image.fromarray(PHOTO).save(name)
    for arguments, reason in (
        (("a.png", "-o", "a.png", "--overwrite"), "never overwrites"),
        (("a.png", "-o", ".", "--overwrite"), "never overwrites"),
        ((".", "-o", ".", "--overwrite"), "never overwrites"),
        (("a.png", "-o", "taken.png"), "exists already"),
    ):
        run = cure("paint", *arguments)
        assert (run.status, reason in run.err) == (2, True)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = cure("paint", "a.png", "-o", "b.png", "--port", taken.getsockname()[1])
    assert "cannot listen on port" in run.err
