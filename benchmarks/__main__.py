import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.harness import machine

NAMES = ["replay", "broker", "faults", "fleet", "tuning", "store"]
LONG = ["soak"]
"""Run only when named."""

print(machine())
for name in sys.argv[1:] or NAMES:
    if name not in NAMES + LONG:
        sys.exit(f"there is no benchmark {name!r}. Choose from {', '.join(NAMES + LONG)}")
    print(f"\n== {name}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        import_module(f"benchmarks.{name}").main(Path(folder))
