"""Whatever a file holds, reading ends in a sound Record or in the package's own error."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgnoise import EcgNoiseError, Record
from ecgnoise.io.reading import read_quietly
from ecgnoise.io.writing import write

WORDS = [
    *[
        "time",
        "ecg",
        "II",
        "mV",
        "µV",
        "[ms]",
        "fs",
        "Hz",
        "Unit",
        "sample rate",
        "#",
        '{"column": ',
        "NaN",
        "inf",
    ],
    *[
        "0",
        "1",
        "-1",
        "250",
        "0.004",
        "1,5",
        "1e308",
        "1e-320",
        "9" * 25,
        "09:30:00.5",
        "2024-13-01 25:61:00",
    ],
    *[",", ";", "\t", " ", '"', "'", "\n", "\r", "\0", "\ufeff", ":", "/", "(", "x", "+", "~", "١", "²"],
]
PHRASES = st.lists(st.sampled_from(WORDS), max_size=4).map("".join)
EDITS = st.lists(
    st.tuples(
        st.one_of(st.integers(0, 120), st.integers(0, 2000)),
        st.sampled_from([0, 1, 3, 40, 10**6]),
        st.one_of(PHRASES.map(str.encode), st.binary(max_size=3)),
    ),
    min_size=1,
    max_size=3,
)
TEXTS = {
    "seconds.csv": "time,ecg_mv\n" + "".join(f"{n / 250},{n % 7 / 10}\n" for n in range(60)),
    "clock.csv": "".join(f"2024-03-05 09:30:00.{4 * n:03};{n % 7},5\n" for n in range(60)),
    "watch.csv": "Messrate,512,000 Hertz\nEinheit,µV\n\n" + "".join(f"-{n % 9},0{n}\n" for n in range(60)),
    "counter.txt": '# {"a": {"sensor": ["ECG"], "column": ["nSeq", "A1"], "sampling rate": 100}}\n'
    + "".join(f"{n % 16}\t{500 + n % 7}\n" for n in range(60)),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damage")
    signal = np.sin(np.arange(202)).reshape(2, -1)
    for name in ("rec.hea", "rec.edf"):
        write(Record(signal, 100, ("I", "II")), folder / name)
    np.save(folder / "rec.npy", signal)
    for name, text in {**TEXTS, "parts.hea": "parts/3 2 100 212\nrec 101\n~ 10\nrec 101\n"}.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def assert_record_or_own_error(path, fs):
    try:
        record = read_quietly(path, fs)
    except EcgNoiseError as error:
        message = str(error)
    else:
        assert record.signal.size
        assert len(record.signal) == len(record.leads)
        assert 20 <= record.fs <= 100_000
        assert not np.isinf(record.signal).any()
        return
    assert str(path.parent) in message


@pytest.mark.parametrize("name", [*TEXTS, "rec.hea", "parts.hea", "rec.edf", "rec.npy"])
@settings(max_examples=2 * settings().max_examples)
@given(edits=EDITS)
def test_damaged_files(folder, name, edits):
    content = (folder / name).read_bytes()
    for position, removed, inserted in edits:
        start = position % (len(content) + 1)
        # EDF's fields have fixed places, so only damage that keeps them gets past its first check.
        stop = start + (len(inserted) if name.endswith(".edf") and removed < 10**6 else removed)
        content = content[:start] + inserted + content[stop:]
    (folder / f"damaged-{name}").write_bytes(content)
    assert_record_or_own_error(folder / f"damaged-{name}", 250)


@settings(max_examples=4 * settings().max_examples)
@given(
    preamble=st.lists(PHRASES, max_size=3),
    rows=st.lists(st.lists(st.one_of(PHRASES, st.floats().map(str), st.integers().map(str)), max_size=3)),
    separator=st.sampled_from(",;\t "),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    fs=st.sampled_from([None, 250]),
)
def test_generated_text(folder, preamble, rows, separator, encoding, fs):
    text = "\n".join([*preamble, *map(separator.join, rows)])
    (folder / "generated.csv").write_bytes(text.encode(encoding, "replace"))
    assert_record_or_own_error(folder / "generated.csv", fs)
