"""The page, driven in Chromium by mouse and by keyboard."""

import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from samples import bytes_of, picture

from benchmarks.browser import LAPTOP, PHONE, chromium, drag, open_page, press, serving, settle

pytestmark = pytest.mark.slow

PHOTO = bytes_of(picture(120, 160, 3))
FAST = "--quality", "fast", "--workers", "1"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def colour_at(page, x, y):
    """What the screen shows at a pixel of the picture."""
    shown = Image.open(io.BytesIO(page.locator("#before").screenshot())).convert("RGB")
    return np.array(shown.getpixel((x * shown.width // 160, y * shown.width // 160)), int)


def test_paint_fill_compare_and_save(browser, cure):
    spotted = PHOTO.copy()
    spotted[34:46, 34:46] = 0, 255, 0
    Image.fromarray(spotted).save("a.png")
    with serving("a.png", "-o", "b.png", *FAST) as url:
        page, errors = open_page(browser, url), []
        page.on("console", errors.append)
        page.on("pageerror", errors.append)
        page.click("#box")
        drag(page, (25, 25), (55, 55))
        page.click("#brush")
        page.fill("#size", "6")
        drag(page, (80, 100), (140, 100))
        drag(page, (80, 20), (140, 20))
        page.click("#undo")
        page.click("#erase")
        drag(page, (110, 90), (110, 110))

        page.click("#fill")
        assert settle(page).startswith("Filled")
        assert abs(colour_at(page, 42, 42) - PHOTO[42, 42]).max() < 70
        page.click("#compare")
        drag(page, (10, 70), (70, 70))
        assert colour_at(page, 42, 42).tolist() == [0, 255, 0]
        page.click("#reseed")
        assert "seed 1" in settle(page)
        page.click("#save")
        assert settle(page) == "Saved b.png. To repeat it: --mask b_mask.png --seed 1"
        assert errors == []

    mask = np.array(Image.open("b_mask.png"))
    assert mask[:90].sum() == mask[25:55, 25:55].sum() == 900
    assert mask[100, [78, 100, 110, 120, 141, 150]].tolist() == [1, 1, 0, 1, 1, 0]
    cure("inpaint", "a.png", "--mask", "b_mask.png", "--seed", 1, "-o", "c.png", *FAST)
    assert Path("c.png").read_bytes() == Path("b.png").read_bytes()


def test_the_keyboard_alone_serves_on_a_turned_photograph(browser, cure):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(PHOTO).save("a.jpg", exif=exif)
    with serving("a.jpg", "-o", "out", *FAST) as url:
        page = open_page(browser, url)
        fitted = page.locator("#before").bounding_box()
        press(page, "+", "h", "Shift+ArrowLeft")
        moved = page.locator("#before").bounding_box()
        assert moved["width"] == pytest.approx(1.4 * fitted["width"], abs=1)
        assert moved["x"] + moved["width"] / 2 == pytest.approx(LAPTOP["width"] / 2 + 40, abs=1)
        press(page, "0", "b", "Space", "Shift+ArrowDown", "Shift+ArrowDown", "Space", "ArrowLeft")
        press(page, "Control+z", "Control+Shift+z")
        assert press(page, "f").startswith("Filled")
        assert press(page, "Control+s").startswith("Saved")
    rows, columns = np.array(Image.open("out/a_mask.png")).nonzero()
    assert Image.open("out/a_mask.png").size == (120, 160)
    assert (columns.mean(), np.ptp(rows)) == pytest.approx((59.5, 29), abs=2)
    assert Image.open("out/a.jpg").getexif()[274] == 6


@pytest.mark.parametrize("size", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_a_finished_batch_is_reviewed_and_repainted(browser, cure, size):
    odd = "<img src=x onerror=alert(1)>.png"
    for folder in ("in", "masks"):
        Path(folder).mkdir()
    for name, side in (("a.png", 8), ("empty.png", 0), (odd, 8), ("lone.png", None)):
        Image.fromarray(PHOTO).save(f"in/{name}")
        if side is not None:
            mask = np.pad(np.ones((side, side), bool), ((0, 120 - side), (0, 160 - side)))
            Image.fromarray(mask).save(f"masks/{name}")
    cure("inpaint", "in", "--mask", "masks", "-o", "out", *FAST)

    def fits_the_window():
        places = [button.bounding_box() for button in page.locator("button:visible").all()]
        return all(
            place["x"] >= 0 and place["x"] + place["width"] <= size["width"] for place in places
        )

    with serving("in", "--mask", "masks", "-o", "out", *FAST) as url:
        page = open_page(browser, url, size)
        assert page.locator(".name").all_inner_texts() == ["lone.png", "empty.png", odd, "a.png"]
        assert page.inner_text("#counts").split("\n") == ["1 failed", "1 with warnings", "2 done"]
        assert "The mask is empty" in page.locator(".notes").nth(1).inner_text()
        assert fits_the_window()

        page.locator(".card").last.click()
        assert "saved result" in settle(page)
        assert fits_the_window()
        drag(page, (80, 60), (90, 60))
        assert press(page, "s").startswith("Saved")
        press(page, "PageUp")
        page.locator("#name", has_text=odd).wait_for()
    mask = np.array(Image.open("out/cure-masks/a.png.png"))
    assert mask[:8, :8].all() and mask[60, 85] and mask.mean() < 0.1


def test_one_mask_is_applied_to_the_whole_folder(browser, cure):
    Path("in").mkdir()
    for number in range(26):
        Image.fromarray(np.roll(PHOTO, number, 1)).save(f"in/{number:02}.png")
    with serving("in", "-o", "out", *FAST) as url:
        page = open_page(browser, url)
        page.click("#later")
        page.locator(".card", has_text="25.png").click()
        settle(page)
        drag(page, (40, 60), (44, 60))
        page.click("#fill-all")
        page.click("#confirm .primary")
        page.locator("#run-text", has_text="of 26").wait_for()
        page.locator("#status", has_text="Finished: 26 filled, 0 kept, 0 failed").wait_for()
        assert page.inner_text("#counts") == "26 done"
    run = cure("inpaint", "in", "-o", "out", "--mask", "out/cure-masks/all.png", *FAST)
    assert run.out.startswith("0 filled, 26 up to date")
