"""Libraries that are too heavy to be installed for everyone."""

from importlib.util import find_spec
from pathlib import Path

from fusion.formats.base import UnusableFile

PACKAGES = {"ros": ("rosbags", "mcap"), "parquet": ("pyarrow",)}


def require(extra: str, path: Path) -> None:
    if not all(find_spec(package) for package in PACKAGES[extra]):
        raise UnusableFile(
            f"{path}: this format needs the extra {extra!r}. Run `pip install '.[{extra}]'` "
            f"in a clone of fusion, or `pip install {' '.join(PACKAGES[extra])}`"
        )
