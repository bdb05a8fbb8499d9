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


def gift_shop():
    data = Path(__file__).parents[2] / "scenarios" / "data"
    changes = {"name": "Gift shop", "currency": "£"}
    return fit(data / "online-retail.csv", products=data / "products.csv", changes=changes).case


def photograph(chromium, page_file, width):
    """The whole page, and the height at which each of its sections starts."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.goto(page_file.as_uri())
        tops = page.evaluate("[...document.querySelectorAll('section')].map(s => s.offsetTop)")
        return Image.open(io.BytesIO(page.screenshot(full_page=True))).convert("RGB"), tops


def side_by_side(picture, tops):
    """The order, and beside it the start of the products above the cash."""
    products, cash, end = (top - 10 for top in tops[1:4])
    room = products - (end - cash)
    spread = Image.new("RGB", (2 * COLUMN - 20, products), picture.getpixel((0, 0)))
    spread.paste(picture.crop((0, 0, COLUMN, products)))
    spread.paste(picture.crop((10, products, COLUMN, products + room)), (COLUMN - 10, 0))
    spread.paste(picture.crop((10, cash, COLUMN, end)), (COLUMN - 10, room))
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
        picture, tops = photograph(chromium, page_file, args.width or COLUMN)
    picture = picture if args.width else side_by_side(picture, tops)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    picture.quantize(128, dither=Image.Dither.NONE).save(args.out, optimize=True)
    print(f"Wrote {args.out}: {args.out.stat().st_size // 1000} KB")


if __name__ == "__main__":
    main()
