"""The HTML of both pages, with its style, its scripts and plotly.js inside it."""

import re
from importlib.resources import files
from typing import Any

import msgspec

_SCRIPTS = ("dom.js", "charts.js", "panels.js", "main.js")


def encode(data: Any) -> bytes:
    """JSON that cannot end the element that holds it."""
    return msgspec.json.encode(data).replace(b"<", rb"\u003c")


def library() -> bytes:
    return (files("plotly") / "package_data" / "plotly.min.js").read_bytes()


def render(data: Any) -> bytes:
    static = files("fusion.report") / "static"
    pieces = {
        b"style": (static / "style.css").read_bytes(),
        b"library": library().replace(b"</script", rb"<\/script"),
        b"script": b"\n".join((static / name).read_bytes() for name in _SCRIPTS),
        b"data": encode(data),
    }
    shell = (static / "page.html").read_bytes()
    return re.sub(rb"\{\{(\w+)\}\}", lambda found: pieces[found[1]], shell)
