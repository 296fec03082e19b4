"""What is left of a MATLAB file that was cut short, as a whole file whose lost values are NaN."""

import math
import struct
import zlib
from pathlib import Path

import numpy as np

from ecgnoise.io.cut_arrays import frame_size, padded
from ecgnoise.io.limits import MAX_VALUES, check_inflated

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
_CELL, _STRUCT, _DOUBLE_CLASS, _LAST_NUMERIC_CLASS, _DOUBLE, _COMPLEX = 1, 2, 6, 15, 9, 0x800
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TYPES_V4 = ("f8", "f4", "i4", "i2", "u2", "u1")
_MOST_LOST_CELLS = 100_000


def version_4_end(path: Path) -> tuple[int, int]:
    """Return where the last variable of a version 4 file begins, and where it should end."""
    size, start, end = path.stat().st_size, 0, 0
    with path.open("rb") as file:
        while end + 20 <= size:
            file.seek(start := end)
            _, kind, (_, rows, columns, imaginary, name) = _header_v4(file.read(20))
            end += 20 + name + rows * columns * kind.itemsize * (2 if imaginary else 1)
    return (start, end) if end >= size else (end, end + 20)


def _header_v4(header: bytes) -> tuple[str, np.dtype, tuple[int, ...]]:
    order = "<" if struct.unpack_from("<I", header)[0] < 5000 else ">"
    fields = struct.unpack_from(f"{order}5I", header)
    if fields[0] >= 5000 or fields[0] // 10 % 10 >= len(_TYPES_V4) or fields[3] > 1:
        raise ValueError("it does not begin like one")
    return order, np.dtype(order + _TYPES_V4[fields[0] // 10 % 10]), fields


def mend_version_4(path: Path, start: int) -> bytes:
    content = path.read_bytes()
    if len(content) < start + 20:
        return content[:start]
    order, kind, (code, rows, columns, imaginary, name) = _header_v4(content[start : start + 20])
    first = start + 20 + name
    if code % 10 or imaginary or first >= len(content):
        return content[:start]
    values = np.frombuffer(content, kind, (len(content) - first) // kind.itemsize, first)
    whole = padded(path, values, rows * columns, frame_size((rows, columns)))
    as_doubles = struct.pack(f"{order}I", code // 100 * 100)
    return content[:start] + as_doubles + content[start + 4 : first] + whole.astype(f"{order}f8").tobytes()


def mend_version_5(path: Path, start: int, order: str) -> bytes:
    """Return the file with its last variable, which begins at `start`, made whole or left out."""
    content = path.read_bytes()
    last = content[start:]
    if struct.unpack_from(f"{order}I", last.ljust(4))[0] == COMPRESSED:
        check_inflated(path, last[8:], limit=8 * MAX_VALUES)
        last = zlib.decompressobj().decompress(last[8:])
    return content[:start] + _matrix(path, last, order)


def _element(kind: int, body: bytes, order: str) -> bytes:
    return struct.pack(f"{order}II", kind, len(body)) + body + bytes(-len(body) % 8)


def _matrix(path: Path, content: bytes, order: str) -> bytes:
    """Return a cut array of numbers, struct or cell array made whole; b'' if nothing of it can be kept."""
    whole, place = [], 8
    while place + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, place)
        end = place + 8 + (0 if kind >> 16 else length + -length % 8)
        if end > len(content):
            break
        whole.append(content[place:end])
        place = end
    # Every array begins with its flags, its shape and its name.
    if len(whole) < 3:
        return b""
    (flags,) = struct.unpack_from(f"{order}I", whole[0], 8)
    (shape_bytes,) = struct.unpack_from(f"{order}I", whole[1], 4)
    shape = tuple(np.frombuffer(whole[1], f"{order}i4", shape_bytes // 4, 8).tolist())
    count, rest, array_class = math.prod(shape), content[place:], flags & 0xFF
    if _DOUBLE_CLASS <= array_class <= _LAST_NUMERIC_CLASS and not flags & _COMPLEX:
        if len(whole) == 3:
            if len(rest) <= 8:
                return b""
            kind = np.dtype(order + _TYPES[struct.unpack_from(f"{order}I", rest)[0]])
            values = np.frombuffer(rest, kind, (len(rest) - 8) // kind.itemsize, 8)
            body = padded(path, values, count, frame_size(shape)).astype(f"{order}f8").tobytes()
            whole[0] = whole[0][:8] + struct.pack(f"{order}I", _DOUBLE_CLASS) + whole[0][12:]
            whole.append(_element(_DOUBLE, body, order))
    elif array_class == _CELL or (array_class == _STRUCT and len(whole) >= 5):
        expected = 3 + count
        if array_class == _STRUCT:  # The length of a field's name comes next, and then the names.
            (width,), (small, names) = (
                struct.unpack_from(f"{order}I", whole[3], 4),
                struct.unpack_from(f"{order}II", whole[4]),
            )
            expected = 5 + count * ((small >> 16 or names) // width)
        if expected - len(whole) > _MOST_LOST_CELLS:
            return b""
        whole += filter(None, [_matrix(path, rest, order)])
        whole += [_element(MATRIX, b"", order)] * (expected - len(whole))
    else:
        return b""
    return _element(MATRIX, b"".join(whole), order)
