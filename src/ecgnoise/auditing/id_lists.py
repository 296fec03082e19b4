"""A user's list of record ids."""

import re
from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.decoding import unicode_encoding
from ecgnoise.spreadsheet import from_csv

_HEADER = re.compile(r"(record|id|file|name)s? *(?=$|[,;\t])", re.IGNORECASE)


def read_ids(path: Path) -> set[str]:
    """Return the lines of a file or, under a header such as `record`, the first column of a table."""
    content = path.read_bytes()
    try:
        text = content.decode(unicode_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        raise EcgNoiseError(f"{path} is not Unicode text; save it as UTF-8.") from error
    lines = [line.strip() for line in text.splitlines() if line.strip(" \t,;")]
    if lines and _HEADER.match(lines[0].replace('"', "")):
        separator = next((mark for mark in lines[0] if mark in ",;\t"), ",")
        lines = [row[0] for row in from_csv("\n".join(lines[1:]), separator)]
    ids = {line.strip().strip('"') for line in lines}
    if not ids:
        raise EcgNoiseError(f"{path} names no record; put one id on each line.")
    return ids
