"""One file for each format, behind one table. A file's first bytes say which format it has.

A reader takes the path, the user's own choice of columns, and whether to open what there is of a file that
was cut short. It returns `Contents`.
"""

import gzip
import json
import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents, Parts, decode

HEAD_BYTES = 2**16
RECORD_ENDINGS = frozenset(
    (".hea", ".edf", ".bdf", ".rec", ".mat", ".npy", ".npz", ".xlsx", ".csv", ".tsv", ".txt", ".dat")
)
"""A file with one of these is a record of its folder whatever it holds. Adding one would change the records
of users' finished studies."""


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    """It has `read_<module>`. Named, not imported: most need pandas, SciPy or HDF5, which load slowly."""
    signature: bytes = b""
    """A pattern for the first bytes."""
    root: str = ""
    """For XML, the outermost element."""
    endings: tuple[str, ...] = ()
    """They decide only where the content does not, so that a damaged file gets its own format's message."""
    streams: bool = False
    """The module also has `<module>_parts`."""
    general: bool = False
    """It also serves for other things, and the module's `may_be_ecg` tells which from the first bytes."""
    container: bool = False
    """It may hold anything, and only reading it shows whether that is an ECG."""

    def read(self, path: Path, wanted: Sequence[str], partial: bool) -> Contents:
        return getattr(self._code(), f"read_{self.module}")(path, wanted, partial)

    def parts(self, path: Path, partial: bool) -> Parts | None:
        return getattr(self._code(), f"{self.module}_parts")(path, (), partial) if self.streams else None

    def holds_ecg(self, path: Path, head: bytes) -> bool:
        return not self.general or self._code().may_be_ecg(path, head)

    def _code(self) -> ModuleType:
        return import_module(f"{__name__}.{self.module}")


TEXT = Format("delimited text", "text")
FORMATS = (
    WFDB := Format("WFDB", "wfdb", endings=(".hea",), streams=True),
    Format(
        "EDF or BDF",
        "edf",
        rb"(?:0 {7}|\xffBIOSEMI)[^\n\r]{244}\d",
        endings=(".edf", ".bdf", ".rec"),
        streams=True,
    ),
    MATLAB := Format("MATLAB", "matlab", rb"MATLAB \d\.\d MAT-file", endings=(".mat",)),
    Format(
        "NumPy",
        "numpy",
        rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,200}\.npy",
        endings=(".npy", ".npz"),
        streams=True,
    ),
    Format("Excel", "excel", rb"PK\x03\x04.*xl/work", endings=(".xlsx",)),
    Format("GE MUSE XML", "muse", root="restingecg"),
    Format("Philips XML", "philips", root="restingecgdata"),
    Format("HL7 aECG", "aecg", root="annotatedecg"),
    Format("DICOM", "dicom", rb".{128}DICM\x02\0", endings=(".dcm", ".dicom"), general=True),
    Format("SCP-ECG", "scp", rb".{8}\0\0.{6}(?:SCPECG|.{6}\0\0.{4}\x07\0\0\0)", endings=(".scp",)),
    Format("ISHNE", "ishne", rb"ISHNE1\.0", streams=True),
    HDF5 := Format("HDF5", "hdf5", rb"(?:.{512})?\x89HDF\r\n", endings=(".h5", ".hdf5"), container=True),
    Format("WAV", "wav", rb"(?:RIF[FX]|RF64).{4}WAVE", endings=(".wav",), general=True),
    Format("Parquet", "parquet", rb"PAR1\x15", endings=(".parquet",), container=True),
    GZIP := Format("gzip", "gzipped", rb"\x1f\x8b\x08", container=True),
    # The version, from 30 up, and the length of the header, in either byte order.
    Format(
        "Biopac AcqKnowledge",
        "biopac",
        rb"\0\0(?:[\x1e-\xa0]\0\0\0.[^\0]\0\0[^\0]\0|\0\0\0[\x1e-\xa0]\0\0[^\0].\0[^\0])",
        endings=(".acq",),
    ),
    TEXT,
)

_BIOSIG = "convert it to EDF, as with BioSig's `save2gdf -f=EDF`"
_UNPACK = "unpack it, and name the files in it"
_NO_SAMPLES = "export the ECG's samples from the device or its software, as CSV, EDF or XML"
_AS_CSV = "save the ECG as CSV, with a column for each lead"
_FROM_CART = "export it as HL7 aECG, DICOM or SCP-ECG"
# Formats that are refused: a pattern for the first bytes, the name, and the way to convert it.
_FOREIGN = (
    (rb"%PDF-", "a PDF document", _NO_SAMPLES),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF.{4}WEBP|BM.{4}\0{4}", "a picture", _NO_SAMPLES),
    (rb"PK\x03\x04.*opendocument\.spreadsheet", "an OpenDocument spreadsheet", "save it as .xlsx or CSV"),
    (rb"PK\x03\x04", "a ZIP archive", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7-Zip or RAR archive", _UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed with bzip2, xz or Zstandard", "unpack it"),
    (rb"\xd0\xcf\x11\xe0", "an old or password-protected Office file", "save it as plain .xlsx or CSV"),
    (rb"GDF [0-3]\.\d", "a GDF file", _BIOSIG),
    (rb"@.MFR ", "an MFER file", _BIOSIG),
    (rb"CFWB", "a LabChart binary file", "export it from LabChart as text or MATLAB"),
    (rb"Brain ?Vision Data Exchange", "a BrainVision header", "convert it to EDF, as with MNE-Python"),
    (rb"\0\0\0\x64\0\0\0\x1f", "a FIF file", "convert it to EDF, as with MNE-Python"),
    (rb"XDF:", "an XDF file", f"load it with pyxdf, and {_AS_CSV}"),
    (rb"TDSm", "a TDMS file", f"load it with npTDMS, and {_AS_CSV}"),
    (rb"ANN  1\.0", "an ISHNE annotation file", "name the .ecg file that it belongs to"),
    (rb"MSH\|\^~", "an HL7 version 2 message", _FROM_CART),
    (rb"SQLite format 3", "an SQLite database", _AS_CSV),
    (rb"ARROW1", "an Arrow or Feather file", "save it as Parquet or CSV"),
    (rb"\x80[\x02-\x05][\x95c}\](]", "a Python pickle, which could run code", "save it as .npy or CSV"),
    (
        rb"fLaC\0|OggS\0|ID3[\x02-\x04]|\0.{3}ftyp",
        "compressed sound or video",
        "if it is an ECG, save it as WAV",
    ),
)
_FOREIGN_XML = {
    "html": ("a web page", "download the file itself, not the page that shows it"),
    "svg": ("a picture", _NO_SAMPLES),
    "healthdata": ("Apple Health's export.xml", "name the files in its folder 'electrocardiograms'"),
    "workbook": ("an Excel 2003 XML workbook", "save it as .xlsx or CSV"),
    "cardiologyxml": ("GE CardioSoft XML", _FROM_CART),
    "sapphire": ("GE Sapphire XML", _FROM_CART),
    "schilleredi": ("Schiller XML", _FROM_CART),
    "ecg": ("XML of a Mortara ELI or a similar cart", _FROM_CART),
}
_OTHER_XML = ("XML, but not GE MUSE, Philips or HL7 aECG", f"{_FROM_CART}, or {_AS_CSV}")
_XML_ROOT = re.compile(
    r"(?:\s*(?:<\?.*?\?>|<!--.*?-->))*+\s*<(?:!doctype\s+)?(?:[\w.-]+:)?([a-z_][\w.-]*)", re.S
)


def need(module: str, path: Path, what: str) -> ModuleType:
    """Import the library that a format needs, which a light installation may lack."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        extra = ", or with the extra ecgnoise[formats]" if package in ("bioread", "pyarrow") else ""
        raise EcgNoiseError(
            f"{path} is {what}, which needs the package {package}: install it with "
            f"`pip install {package}`{extra}."
        ) from error


def identify(path: Path, head: bytes | None = None) -> Format:
    """Return the format of a file that begins with `head`, or refuse it by name."""
    head = first_bytes(path) if head is None else head
    if not head:
        raise EcgNoiseError(f"{path} is empty: export or copy the recording again.")
    ending = path.suffix.lower()
    if kind := WFDB if ending == ".hea" else _by_content(head):
        return MATLAB if kind is HDF5 and ending == ".mat" else kind
    if foreign := _foreign(head):
        raise EcgNoiseError(f"{path} is {foreign[0]}, which cannot be read as an ECG: {foreign[1]}.")
    text = decode(head)
    binary = "\0" in text[:4096]
    by_ending = _by_ending(path)
    if by_ending and (binary or len(re.findall(r"\d\W{0,3}[\n\r]|\d[,;\t]", text)) < 20):
        return by_ending
    if binary:
        raise EcgNoiseError(
            f"{path} is not text, and in no format that is known: export it as EDF or CSV (a WFDB signal "
            "file needs its .hea header beside it)."
        )
    return TEXT


def recognise(path: Path) -> Format | None:
    """Return the format of a file that begins like an ECG. Plain text is known only by its ending."""
    try:
        head = first_bytes(path) if path.is_file() else b""
        kind = _by_content(head) or (_by_ending(path) if b"\0" in head[:512] and not _foreign(head) else None)
        if kind is GZIP:
            head = first_bytes(path, unpack=True)
            inner = identify(path.with_suffix(""), head)
            is_text = inner is TEXT and Path(path.stem).suffix.lower() in RECORD_ENDINGS
            known = inner not in (TEXT, WFDB, GZIP) and inner.holds_ecg(path, head)
            return kind if is_text or known else None
        return kind if kind and kind.holds_ecg(path, head) else None
    except (OSError, EOFError, zlib.error, EcgNoiseError):
        return None


def is_named(path: Path) -> bool:
    """Say whether a file's first bytes are those of any format that has a name here, read or not."""
    try:
        head = first_bytes(path) if path.is_file() else b""
    except OSError:
        return False
    return bool(_by_content(head) or _foreign(head))


def first_bytes(path: Path, *, unpack: bool = False) -> bytes:
    with gzip.open(path) if unpack else path.open("rb") as file:
        if not unpack:
            return file.read(HEAD_BYTES)
        head = b""
        with suppress(EOFError):  # A file that was cut short is still a record.
            while len(head) < HEAD_BYTES and (block := file.read1(HEAD_BYTES - len(head))):
                head += block
        return head


def _by_content(head: bytes) -> Format | None:
    root = _xml_root(head)
    for kind in FORMATS:
        if (kind.signature and re.match(kind.signature, head, re.S)) or (root and root == kind.root):
            return kind
    return None


def _by_ending(path: Path) -> Format | None:
    return next((kind for kind in FORMATS if path.suffix.lower() in kind.endings), None)


def _xml_root(head: bytes) -> str:
    if b"<" not in head[:256]:
        return ""
    match = _XML_ROOT.match(decode(head).lower())
    return match[1] if match else ""


def _foreign(head: bytes) -> tuple[str, str] | None:
    for pattern, name, cure in _FOREIGN:
        if re.match(pattern, head, re.S):
            return name, cure
    text = decode(head).strip()
    # Some loggers put a tag or a line of JSON above their rows of numbers.
    if root := _xml_root(head):
        rows_follow = not text.endswith(">") and "<" not in text[len(text) // 2 :]
        return None if rows_follow and not text.startswith("<?") else _FOREIGN_XML.get(root, _OTHER_XML)
    return ("JSON", f"load it with a few lines of Python, and {_AS_CSV}") if _is_json(text, head) else None


def _is_json(text: str, head: bytes) -> bool:
    if not text.startswith(("{", "[")):
        return False
    try:
        _, end = json.JSONDecoder().raw_decode(text)
    except json.JSONDecodeError as error:
        return len(head) == HEAD_BYTES and (error.pos > len(text) - 50 or "Unterminated" in error.msg)
    except (ValueError, RecursionError):
        return True
    return text[end:].lstrip()[:1] in ("", "{")
