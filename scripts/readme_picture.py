"""Make docs/images/report.png: the demo's robot, with its fixes trusted three times too much.

It needs the `dev` extra, and Chromium on PATH.
"""

import io
import shutil
import sys
import tempfile
from pathlib import Path

import yaml
from PIL import Image
from playwright.sync_api import sync_playwright

from fusion.report.offline import Report
from fusion.report.page import render

ROOT = Path(__file__).parent.parent
WIDTH = 1200


def config() -> str:
    demo = yaml.safe_load((ROOT / "fusion/demo/robot.yaml").read_text())
    robot, pose = demo["sources"]["robot"] | {"duration": "60s"}, demo["filters"]["ekf"]
    for tap in (pose["controls"]["odometry"], pose["sensors"]["fix"]):
        tap["input"] = "robot"
    pose["sensors"]["fix"]["measure"] = {"x": {"std": 0.33}, "y": {"std": 0.33}}
    return yaml.safe_dump({"sources": {"robot": robot}, "filters": {"pose": pose}}, sort_keys=False)


def write_report(folder: Path) -> Path:
    (folder / "robot.yaml").write_text(config())
    (folder / "report.html").write_bytes(render(Report(folder / "robot.yaml").gather()))
    return folder / "report.html"


def photograph(report: Path) -> Image.Image:
    program = shutil.which("chromium") or sys.exit("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_page(viewport={"width": WIDTH, "height": 1400}, device_scale_factor=1.5)
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-drawn]")
        track = page.locator(".tall").bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": track["y"] + track["height"] + 9}
        return Image.open(io.BytesIO(page.screenshot(clip=clip)))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        picture = photograph(write_report(Path(folder)))
    picture = picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    picture.save(ROOT / "docs/images/report.png", optimize=True)


if __name__ == "__main__":
    main()
