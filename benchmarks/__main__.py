import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.harness import machine

NAMES = ["replay", "faults", "fleet", "tuning"]

print(machine())
for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"there is no benchmark {name!r}. Choose from {', '.join(NAMES)}")
    print(f"\n== {name}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        import_module(f"benchmarks.{name}").main(Path(folder))
