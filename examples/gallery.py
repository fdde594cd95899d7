"""Run the commands of docs/gallery.md, and take its pictures from their reports.

python examples/gallery.py [--only plume gravity] [key=value …]

The entry dolfinx needs DOLFINx, and is left out without it: .dolfinx/bin/python examples/gallery.py --only dolfinx
"""

import argparse
import base64
import re
import shlex
from importlib.util import find_spec
from pathlib import Path

from dinoed.cli import main as dinoed

REPOSITORY = Path(__file__).parents[1]
DESIGN_MAP = "The sensors over the prior"
FIGURES = {
    "pumping-test": "Each sensor's measurements",
    "plume": "The plume",
    "posterior": "The posterior's centre",
    "leak": "One simulated campaign",
}


def entries() -> dict[str, list[list[str]]]:
    """By the name of its picture, the arguments of each command."""
    page = (REPOSITORY / "docs/gallery.md").read_text(encoding="utf-8").replace("\\\n", " ")
    found = re.findall(r"```sh\n(.*?)```\s+!\[.*?\]\(images/(.*?)\.png\)", page, re.DOTALL)
    return {name: [shlex.split(command)[1:] for command in script.split("&&")] for script, name in found}


def picture(name: str, out: Path) -> bytes:
    for path in (out / "plots.png", out / "field.png"):
        if path.exists():
            return path.read_bytes()
    wanted = re.escape(FIGURES.get(name, DESIGN_MAP))
    image = re.search(f'base64,([^"]*)" alt="{wanted}', (out / "report.html").read_text(encoding="utf-8"))
    if image is None:
        raise SystemExit(f"{out / 'report.html'} lacks the picture for {name}.")
    return base64.b64decode(image[1])


def make(name: str, root: Path, images: Path, overrides: list[str]) -> None:
    """From the checkout's top folder, which the commands' paths start at."""
    out = root / "gallery" / name
    for arguments in entries()[name]:
        dinoed([*arguments, f"paths.root={root}", f"paths.out={out}", *overrides])
    (images / f"{name}.png").write_bytes(picture(name, out))


if __name__ == "__main__":
    possible = [name for name in entries() if name != "dolfinx" or find_spec("dolfinx")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--only", nargs="+", choices=entries(), default=possible)
    parser.add_argument("--root", type=Path, default=Path("outputs/gallery"))
    parser.add_argument("--images", type=Path, default=REPOSITORY / "docs/images")
    options = parser.parse_args()
    for each in options.only:
        make(each, options.root.absolute(), options.images, options.overrides)
