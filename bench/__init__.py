"""Times icsimp against native constraints and hand-written triggers. Run `python3 -m bench --help`."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))  # For support.cluster.
