"""`ecgnoise train`, from a checkout that need not be installed."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent / "src"))

from ecgnoise.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
