"""Make the README's picture of the page. Needs Chromium on the PATH, and the `test` extra.

python scripts/checks/screenshot.py [CASE] [--out docs/images/report.png] [--width PIXELS]

With --width it takes the whole page at that width instead of the README's two-column picture.
"""

import argparse
import io
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from sppy_cash.case.loading import load_case
from sppy_cash.history.fitting import fit
from sppy_cash.report.page import write_report

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
COLUMN = 720
SPANS = """Object.fromEntries([...document.querySelectorAll('section')].map(
  s => [s.id, [s.offsetTop, s.offsetTop + s.offsetHeight]]))"""


def gift_shop():
    data = Path(__file__).parents[2] / "scenarios" / "data"
    changes = {"name": "Gift shop", "currency": "£"}
    return fit(data / "online-retail.csv", products=data / "products.csv", changes=changes).case


def photograph(chromium, page_file, width):
    """The whole page, and the top and bottom of each section, by its id."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.goto(page_file.as_uri())
        spans = page.evaluate(SPANS)
        return Image.open(io.BytesIO(page.screenshot(full_page=True))).convert("RGB"), spans


def side_by_side(picture, spans):
    """The top of the page, and beside it the cash."""
    top, bottom = spans["cash"]
    height = spans["order"][0] - 10
    spread = Image.new(
        "RGB", (2 * COLUMN - 20, max(height, bottom - top + 30)), picture.getpixel((0, 0))
    )
    spread.paste(picture.crop((0, 0, COLUMN, height)))
    spread.paste(picture.crop((10, top - 15, COLUMN, bottom + 15)), (COLUMN - 10, 0))
    return spread


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", nargs="?", help="by default the gift shop, with made-up suppliers")
    parser.add_argument("--out", type=Path, default=Path("docs/images/report.png"))
    parser.add_argument("--width", type=int)
    args = parser.parse_args()
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        sys.exit("There is no chromium on the PATH.")
    with tempfile.TemporaryDirectory() as folder:
        page_file = Path(folder) / "plan.html"
        write_report(load_case(args.case) if args.case else gift_shop(), page_file)
        picture, spans = photograph(chromium, page_file, args.width or COLUMN)
    picture = picture if args.width else side_by_side(picture, spans)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    picture.quantize(128, dither=Image.Dither.NONE).save(args.out, optimize=True)
    print(f"Wrote {args.out}: {args.out.stat().st_size // 1000} KB")


if __name__ == "__main__":
    main()
