"""What the speed benchmarks share. `make bench` runs them all; they use simulated records alone."""

import os
import subprocess
import sys
import time


def row(work, figure, target, met, detail):
    print(f"{work:<44}{figure:>9}   target {target:<8}{'met' if met else 'MISSED':<8}{detail}", flush=True)


def command(*arguments):
    """Return the seconds and the peak MB of `ecgnoise`. A child's peak starts from its parent's size."""
    started = time.perf_counter()
    line = [sys.executable, "-m", "ecgnoise", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(line, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"{' '.join(line)} failed.")
    return time.perf_counter() - started, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def places(folder):
    return f"paths.out={folder}/study", f"paths.cache={folder}/cache"
