"""How soon `predict rhythm` answers for a strip, and its time and memory for a day.

    python benchmarks/speed/predict.py [--release CHECKOUT]

CHECKOUT is a checkout of the release to compare with, as made by `git worktree add CHECKOUT b70f902`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from unittest.mock import patch

from measuring import command, row

FS, MOST_MB = 250, 300


def write_recordings(folder, hours):
    """Write a strip of 30 s, and a long recording of two leads that repeats 20 minutes of both rhythms."""
    import numpy as np

    import ecgnoise
    from ecgnoise.io.write import write

    strips = [
        ecgnoise.simulate(label, number, 30).signal for label in ("Normal", "AF") for number in range(20)
    ]
    lead = ecgnoise.add_noise(np.hstack(strips), FS, "varied", 12)
    write(ecgnoise.Record(lead[:, : 30 * FS], FS, ("II",)), folder / "strip.hea")
    frames, times = np.round(200 * np.vstack([lead, -lead]).T).astype("<i2"), round(3 * hours)
    (folder / "day.dat").write_bytes(frames.tobytes() * times)
    signals = "".join(f"day.dat 16 200/mV 16 0 0 0 0 {name}\n" for name in ("II", "V1"))
    (folder / "day.hea").write_text(f"day 2 {FS} {len(frames) * times}\n{signals}")


def importing_lightning():
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import pytorch_lightning"], check=True)
    return time.perf_counter() - started


def measure(folder, options):
    pairs = [
        (command("predict", "rhythm", folder / "strip.hea")[0], importing_lightning())
        for _ in range(options.runs)
    ]
    strip, lightning = map(median, zip(*pairs, strict=True))
    detail = f"{strip:.2f} against {lightning:.2f} s"
    row(
        "A strip, against importing Lightning",
        f"{strip / lightning:.2f}×",
        "< 0.5×",
        strip < lightning / 2,
        detail,
    )

    whole = "predict", "rhythm", folder / "day.hea"
    by_window = *whole, "--by", "window", "--out", folder / "windows.csv"
    seconds, peak = command(*by_window)
    title = f"{options.hours:g} hours by window"
    row(f"{title}, peak memory", f"{peak:.0f} MB", f"≤ {MOST_MB}", peak <= MOST_MB, f"in {seconds:.1f} s")
    if options.release:
        with patch.dict(os.environ, PYTHONPATH=str(options.release.resolve() / "src")):
            before, its_peak = command(*by_window)
        detail = f"{seconds:.1f} against {before:.1f} s and {its_peak:.0f} MB"
        row(
            "  time, against the release", f"{seconds / before:.2f}×", "≤ 0.5×", seconds <= before / 2, detail
        )
    seconds, peak = command(*whole)
    row("  as one record, peak memory", f"{peak:.0f} MB", "≤ 500", peak <= 500, f"in {seconds:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--release", type=Path, metavar="CHECKOUT")
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        return write_recordings(options.write, options.hours)
    if options.release and not (options.release / "src" / "ecgnoise").is_dir():
        parser.error(f"{options.release} is no checkout of ecgnoise")
    with tempfile.TemporaryDirectory() as folder:
        # In another process, as a command's peak memory starts from this one's size.
        subprocess.run(
            [sys.executable, __file__, "--write", folder, "--hours", str(options.hours)], check=True
        )
        return measure(Path(folder), options)


if __name__ == "__main__":
    main()
