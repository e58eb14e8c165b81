"""Films a stretch of a replay.html as a GIF. It needs Chromium and Playwright.

./run python3 docs/animate.py RESULT/replay.html OUT.gif START END
"""

import argparse
import io
import shutil
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

STEP = 0.1  # s between frames, in the run and in the film
WINDOW = {"width": 1000, "height": 640}


def film(page_path: Path, times: list[float]) -> list[Image.Image]:
    """The page down to its controls, at each time."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_page(viewport=WINDOW)
        page.goto(page_path.resolve().as_uri())
        controls = page.locator("nav").bounding_box()
        clip = {
            "x": 0,
            "y": 0,
            "width": WINDOW["width"],
            "height": controls["y"] + controls["height"],
        }
        frames = []
        for t in times:
            page.evaluate("t => seek(t)", t)
            frames.append(Image.open(io.BytesIO(page.screenshot(clip=clip))).convert("RGB"))
        return frames


def save(frames: list[Image.Image], path: Path) -> None:
    """One palette for all, so that a pixel that stays costs nothing."""
    sample = Image.fromarray(np.vstack(frames[:: 1 + len(frames) // 8]))
    palette = sample.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=4)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=1000 * STEP, loop=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, kind in (("page", Path), ("out", Path), ("start", float), ("end", float)):
        parser.add_argument(name, type=kind)
    options = parser.parse_args()
    save(film(options.page, np.arange(options.start, options.end, STEP).tolist()), options.out)
