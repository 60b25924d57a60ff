"""An example with all that it needs, laid out for a folder of the user's."""

import re
from pathlib import Path

from fusion.errors import ConfigError, unknown

_PACKAGE = Path(__file__).parent.parent
# The build copies configs/ and simulators/ into the package. A clone has them beside it.
_ROOT = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent


def catalogue() -> dict[str, str]:
    """Each example's name, and the first sentence of its opening comment."""
    found = {}
    for path in sorted((_ROOT / "configs").glob("*.yaml")):
        opening = " ".join(line.lstrip("# ") for line in path.read_text("utf-8").splitlines()[:3])
        found[path.stem] = re.split(r"(?<=[.?]) |: ", opening)[0]
    return found


def example_files(name: str, output: Path) -> dict[Path, bytes]:
    """What to write where, the config first."""
    if name not in catalogue():
        raise ConfigError(unknown("example", name, catalogue()), listing())
    configs, rigs = _ROOT / "configs", _ROOT / "simulators"
    texts = {output: (configs / f"{name}.yaml").read_text("utf-8")}
    rig = output.with_name(f"{name}-rig.yaml")
    if rig == output:
        raise ConfigError(f"{output} is the name of the example's rig. Choose another")
    if (rigs / f"{name}.yaml").is_file():
        texts[rig] = (rigs / f"{name}.yaml").read_text("utf-8")
    moves = {
        f"configs/{name}.yaml": output.name if output.name.isprintable() else "",
        f"simulators/{name}.yaml": rig.name,
        "../simulators/": "",
        "../configs/": "",
    }
    files = {}
    for path, text in texts.items():
        for old, new in moves.items():
            text = text.replace(old, new)
        files[path] = text.encode()
    for needed in re.findall(r"\bpath: ([\w./-]+)", b"".join(files.values()).decode()):
        for folder in (configs, rigs):
            if (folder / needed).is_file():
                files[output.parent / needed] = (folder / needed).read_bytes()
    return files


def listing() -> str:
    return "\n".join(f"{name:<17} {about}" for name, about in catalogue().items())
