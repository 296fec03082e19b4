"""How much a second core wins on a folder of short files. It pins itself to cores, so it needs Linux."""

import os
import sys
import tempfile
from pathlib import Path

from measuring import command, row

from ecgnoise import simulate
from ecgnoise.io.write import write

FILES = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
COMMANDS = (("predict", "rhythm"), ("screen",))


def seconds_on(cores, *words):
    everywhere = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(everywhere)[:cores])
    try:
        return command(*words)[0]
    finally:
        os.sched_setaffinity(0, everywhere)


def main():
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("This needs two cores.")
    records = [simulate(("Normal", "AF")[number % 2], number, 30) for number in range(50)]
    with tempfile.TemporaryDirectory() as scratch:
        folder, outs = Path(scratch, "records"), [Path(scratch, f"{cores}.csv") for cores in (1, 2)]
        for number in range(FILES):
            write(records[number % len(records)], folder / f"{number}.hea")
        for words in COMMANDS:
            one, two = (seconds_on(cores, *words, folder, "--out", outs[cores - 1]) for cores in (1, 2))
            if outs[0].read_bytes() != outs[1].read_bytes():
                sys.exit(f"{words[0]} gave other rows on two cores than on one.")
            title, detail = (
                f"{words[0]}, {FILES:,} files of 30 s, two cores",
                f"{two:.1f} against {one:.1f} s",
            )
            row(title, f"{one / two:.2f}×", "≥ 1.6×", one >= 1.6 * two, detail)


if __name__ == "__main__":
    main()
