"""Time and peak memory of `ecgnoise.read` on a long single-lead CSV, and on a tenth of it.

python benchmarks/read_csv.py [--hours 24] [--clock]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

FS = 500


def write(path: Path, minutes: int, clock: bool) -> None:
    """Write the same minute of noise again and again, under running times."""
    values = np.random.default_rng(0).normal(0, 0.3, (60, FS))
    seconds = ["".join(f"@.{2 * n:03},{value:.3f}\n" for n, value in enumerate(row)) for row in values]
    with path.open("w") as file:
        file.write("time,ecg_mv\n")
        for second in range(60 * minutes):
            stamp = datetime(2024, 3, 5, 9, 30) + timedelta(seconds=second) if clock else second
            file.write(seconds[second % 60].replace("@", str(stamp)))


def measure(path: Path) -> None:
    import ecgnoise

    started, cpu_started = time.perf_counter(), time.process_time()
    record = ecgnoise.read(path)
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{record.seconds / 3600:g} h at {record.fs:g} Hz, {path.stat().st_size / 1e6:.0f} MB: "
        f"{seconds:.1f} s ({cpu_seconds:.1f} s of CPU), peak memory {peak / 1e9:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--clock", action="store_true", help="stamp rows with date and time, not seconds")
    parser.add_argument("--file", type=Path, help="measure this file instead")
    options = parser.parse_args()
    if options.file:
        measure(options.file)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ecg.csv")
        for minutes in (round(6 * options.hours), round(60 * options.hours)):
            write(path, minutes, options.clock)
            # A process of its own, so that the peak is this file's alone.
            subprocess.run([sys.executable, __file__, "--file", path], check=True)


if __name__ == "__main__":
    main()
