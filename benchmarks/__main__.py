import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

from benchmarks.harness import machine, prepare

NAMES = ["replay", "broker", "arrays", "calls", "sizes", "start"]
NAMES += ["faults", "fleet", "tuning", "store"]
LONG = ["soak", "cluster"]
"""Run only when named."""

print(machine())
with tempfile.TemporaryDirectory() as cache:
    prepare(Path(cache))
    for name in sys.argv[1:] or NAMES:
        if name not in NAMES + LONG:
            sys.exit(f"there is no benchmark {name!r}. Choose from {', '.join(NAMES + LONG)}")
        print(f"\n== {name}", flush=True)
        began = time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            import_module(f"benchmarks.{name}").main(Path(folder))
        print(f"({time.monotonic() - began:.0f} s)", flush=True)
