"""What asv imports. It is a folder of its own, since asv would import every script beside it."""

import sys
from pathlib import Path

# asv does not put the checkout on the path, and `benchmarks` is not installed.
sys.path.append(str(Path(__file__).resolve().parents[2]))
