import sys
from pathlib import Path

# The benchmarks are not installed. Last on the path, the source cannot hide an installed package.
sys.path.append(str(Path(__file__).resolve().parents[2]))
