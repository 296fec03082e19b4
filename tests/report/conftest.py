import pytest
from report import studies

from ecgnoise.report.canvas import Plot
from ecgnoise.report.page import write_report


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing is most of a report's time, and some tests need only its words."""
    monkeypatch.setattr(Plot, "render_all", lambda _: {"svg": b""})


@pytest.fixture(scope="session")
def full_page(tmp_path_factory):
    """A simulated study with every kind of exhibit."""
    data = studies.summary(simulated=True, left_out=[["r9", "flat"]])
    tests = [*studies.PAPER, *((kind, snr_db) for kind in ("bw", "em", "ma") for snr_db in (12, 0))]
    finished = studies.scores(tests=tests, data=data)
    finished += studies.scores(["clean"], data=data, model="vgg16", folds=[0, 1], random_weights=True)
    missing = studies.scores(["clean"], data=data, model="vgg16", folds=[2], failure="Out of memory.")
    return write_report(studies.study(tmp_path_factory.mktemp("full"), finished, missing, with_examples=True))


@pytest.fixture(scope="session")
def audit_page(tmp_path_factory):
    return studies.audit().write_report(tmp_path_factory.mktemp("outside"))


@pytest.fixture(scope="session")
def hostile_page(tmp_path_factory):
    return write_report(studies.hostile(tmp_path_factory.mktemp("hostile") / "a study's <b>folder"))
