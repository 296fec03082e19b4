"""How a study's time and memory grow with its records, and how soon `--help` answers."""

import tempfile
from statistics import median

from measuring import command, places, row

JOB = ("train", "model=resnet18", "noise=all", "test_on=noise")
USUAL_PER_CLASS = 80


def study(per_class):
    with tempfile.TemporaryDirectory() as folder:
        return command(*JOB, f"dataset.per_class={per_class}", *places(folder))


def main():
    study(5)  # Fetches the weights.
    usual, tenfold = study(USUAL_PER_CLASS), study(10 * USUAL_PER_CLASS)
    measures = (("Ten times the records, time", "s", 11), ("  peak memory", "MB", 1.5))
    for (title, unit, most), small, large in zip(measures, usual, tenfold, strict=True):
        detail = f"{large:.0f} against {small:.0f} {unit}"
        row(title, f"{large / small:.2f}×", f"≤ {most}×", large <= most * small, detail)
    seconds = median(command("--help")[0] for _ in range(9))
    row("ecgnoise --help", f"{seconds:.2f} s", "≤ 0.5 s", seconds <= 0.5, "")


if __name__ == "__main__":
    main()
