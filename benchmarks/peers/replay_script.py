"""A log through FilterPy: python replay_script.py JOB LOG OUTPUT"""

import json
import sys
from pathlib import Path

from models import Fleet

fleet = Fleet(sys.argv[1])
with Path(sys.argv[2]).open() as log, Path(sys.argv[3]).open("w") as output:
    for line in log:
        reading = json.loads(line)
        output.write(json.dumps(fleet.take(reading["id"], reading)) + "\n")
