"""Which records of a dataset an audit uses: a model's test records, or those that a file names."""

import re
from dataclasses import replace
from pathlib import Path

from ecgnoise.datasets.catalog import Catalog
from ecgnoise.datasets.corpus import Corpus
from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import from_csv
from ecgnoise.hashing import digest
from ecgnoise.inference.card import ModelCard
from ecgnoise.io.contents import unicode_encoding

_HEADER = re.compile(r"(record|id|file|name)s? *(?=$|[,;\t])", re.IGNORECASE)


def held_out_records(corpus: Corpus, card: ModelCard | None, *, listed: bool) -> Corpus:
    """Return the model's test records, but for those whose very samples also trained it.

    All of them must be there, unless the user has `listed` the records.
    """
    if card is None:
        raise EcgNoiseError("Only ecgnoise's own models know their test records; use --records FILE.")
    wanted, trained_on = set(card.held_out), set(card.trained_on)
    present = {member.content for member in corpus.members} & wanted
    if present != wanted and not listed:
        raise EcgNoiseError(
            f"Only {len(present)} of the model's {len(wanted)} test records are here; "
            "give the dataset that it was trained on, with at least as many records "
            "(for rhythm, --dataset cinc2017_fixed without --per-class)."
        )
    kept, left_out = [], list(corpus.catalog.left_out)
    for member in corpus.members:
        if member.content in wanted and member.content not in trained_on:
            kept.append(member)
        elif member.content in wanted and digest(member.entry.id) not in trained_on:
            left_out.append((member.entry.id, "a record with the same samples trained the model"))
        elif listed:
            left_out.append((member.entry.id, "it is not one of the model's test records"))
    if not kept:
        raise EcgNoiseError("None of these records is new to the model; choose others, or drop --held-out.")
    catalog = replace(corpus.catalog, left_out=tuple(sorted(left_out)))
    return replace(corpus, members=tuple(kept), catalog=catalog)


def listed_records(catalog: Catalog, path: Path) -> Catalog:
    """Return the records that a file names. It may name those that the dataset leaves out."""
    ids = read_ids(path)
    entries = tuple(entry for entry in catalog.entries if entry.id in ids)
    others = ids - {entry.id for entry in entries}
    # A file that never became a record is known by its path.
    left_out = tuple((name, why) for name, why in catalog.left_out if others & {name, Path(name).stem})
    if absent := sorted(others - {one for name, _ in left_out for one in (name, Path(name).stem)}):
        raise EcgNoiseError(
            f"{path} names '{absent[0]}', which is no record of {', '.join(catalog.classes)} here; remove "
            f"it, or write ids as the dataset does, such as '{catalog.entries[0].id}'."
        )
    return replace(catalog, entries=entries, left_out=left_out)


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
