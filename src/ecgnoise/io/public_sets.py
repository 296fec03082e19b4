"""The public sets: where they lie, who made them, and on what terms."""

from dataclasses import dataclass
from pathlib import Path

from ecgnoise.errors import MissingDataError


@dataclass(frozen=True)
class PublicSet:
    name: str
    title: str
    makers: str
    licence: str
    size: str
    version_folder: str
    """`<slug>/<version>`, both at PhysioNet and below the data folder."""
    listed: str = ""
    """A pattern for the wanted files among those in the publisher's `SHA256SUMS.txt`."""
    named: tuple[str, ...] = ()
    """The wanted files of a set that may have no such list; archives are unpacked."""

    @property
    def credit(self) -> str:
        return f"{self.title}, {self.makers}; from PhysioNet under {self.licence}."

    def folder(self, root: str | Path) -> Path:
        return Path(root).expanduser() / self.version_folder

    def missing(self, root: str | Path) -> MissingDataError:
        return MissingDataError(self.name, self.folder(root))


def share_present(present: int, complete: int) -> str:
    """Return a catalog's `partial`: empty for a complete copy."""
    return f"{present:,} of {complete:,} records" if present < complete else ""


_ODC, _CC = "the Open Data Commons Attribution License 1.0", "the Creative Commons Attribution 4.0 licence"

CPSC2018 = PublicSet(
    "cpsc2018",
    "China Physiological Signal Challenge 2018",
    "recorded and labelled by its organisers (Liu et al. 2018)",
    _CC,
    "1.3 GB",
    "challenge-2020/1.0.2",
    listed=r"training/cpsc_2018/.*\.(hea|mat)",
)
CINC2017 = PublicSet(
    "cinc2017",
    "PhysioNet/CinC Challenge 2017",
    "recorded by AliveCor and labelled by the Challenge's annotators (Clifford et al. 2017)",
    _ODC,
    "95 MB",
    "challenge-2017/1.0.0",
    named=("training2017.zip", "REFERENCE-v3.csv"),
)
CINC2011 = PublicSet(
    "cinc2011",
    "PhysioNet/CinC Challenge 2011, set A",
    "recorded by the Sana project and graded by the Challenge's annotators (Silva et al. 2011)",
    _ODC,
    "about 100 MB",
    "challenge-2011/1.0.0",
    named=("set-a.tar.gz",),
)
NSTDB = PublicSet(
    "nstdb",
    "MIT-BIH Noise Stress Test Database",
    "recorded by Moody, Muldrow and Mark (1984)",
    _ODC,
    "6 MB",
    "nstdb/1.0.0",
    listed=r"(bw|em|ma)\.(hea|dat)",
)
MITDB = PublicSet(
    "mitdb",
    "MIT-BIH Arrhythmia Database",
    "recorded at Beth Israel Hospital and annotated by its cardiologists (Moody and Mark 2001)",
    _ODC,
    "94 MB",
    "mitdb/1.0.0",
    listed=r"\d{3}\.(hea|dat|atr)",
)
PTBXL = PublicSet(
    "ptbxl",
    "PTB-XL",
    "annotated by its cardiologists and published by Wagner et al. (2020)",
    _CC,
    "3.2 GB",
    "ptb-xl/1.0.3",
    listed=r"ptbxl_database\.csv|scp_statements\.csv|LICENSE\.txt|records[15]00/.*\.(hea|dat)",
)
VFDB = PublicSet(
    "vfdb",
    "MIT-BIH Malignant Ventricular Ectopy Database",
    "compiled and annotated by Greenwald (1986)",
    _ODC,
    "about 35 MB",
    "vfdb/1.0.0",
    listed=r"\d{3}\.(hea|dat|atr)",
)
QTDB = PublicSet(
    "qtdb",
    "QT Database",
    "compiled and annotated by Laguna et al. (1997)",
    _ODC,
    "about 70 MB",
    "qtdb/1.0.0",
    listed=r"sel\w+\.(hea|dat|atr)",
)
SVDB = PublicSet(
    "svdb",
    "MIT-BIH Supraventricular Arrhythmia Database",
    "compiled and annotated by Greenwald (1990)",
    _ODC,
    "about 55 MB",
    "svdb/1.0.0",
    listed=r"\d{3}\.(hea|dat|atr)",
)
LUDB = PublicSet(
    "ludb",
    "Lobachevsky University Electrocardiography Database",
    "annotated by its cardiologists (Kalyakulina et al. 2020)",
    _ODC,
    "about 25 MB",
    "ludb/1.0.1",
    listed=r"data/\d+\.\w+",
)
ECGIDDB = PublicSet(
    "ecgiddb",
    "ECG-ID Database",
    "recorded by Lugovaya (2005)",
    _ODC,
    "about 13 MB",
    "ecgiddb/1.0.0",
    listed=r"Person_\d+/rec_\d+\.(hea|dat)",
)
CINC2015 = PublicSet(
    "cinc2015",
    "PhysioNet/CinC Challenge 2015",
    "compiled by Clifford et al. (2015)",
    _ODC,
    "about 450 MB",
    "challenge-2015/1.0.0",
    listed=r"training/\w+\.(hea|mat)",
)
PUBLIC_SETS = {
    each.name: each
    for each in (CPSC2018, CINC2017, CINC2011, NSTDB, MITDB, PTBXL, VFDB, QTDB, SVDB, LUDB, ECGIDDB, CINC2015)
}
