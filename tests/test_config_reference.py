import runpy
from pathlib import Path

from pydantic import Field

from fusion.config.fields import Interval, Section
from fusion.config.schema import json_schema
from fusion.sinks import SINKS

SCRIPT = runpy.run_path(str(Path(__file__).parent.parent / "scripts" / "config_reference.py"))


def test_the_config_reference_is_up_to_date():
    page = SCRIPT["PAGE"].read_text("utf-8")
    expected = SCRIPT["refreshed"](page, json_schema())
    assert page == expected, "run: python scripts/config_reference.py"


def test_every_section_of_the_schema_has_a_table():
    schema = json_schema()
    assert SCRIPT["reference"](schema).count("### ") == 1 + len(schema["$defs"])


def test_a_new_sink_and_its_sections_appear_by_themselves(monkeypatch):
    class Retry(Section):
        pause: Interval = Field("2s", description="Between tries.")

    class PrinterConfig(Section):
        copies: int = Field(ge=1, description="Of each | page.")
        retries: list[Retry] = Field([], description="On a jam.")

    monkeypatch.setitem(SINKS, "printer", PrinterConfig)
    text = SCRIPT["reference"](json_schema())
    assert "[Printer](#printer)" in text
    assert r"| `copies` | integer ≥ 1 | required | Of each \| page. |" in text
    assert "At `sinks.NAME.retries[]`." in text
    assert "| `pause` | duration | `2s` | Between tries. |" in text
