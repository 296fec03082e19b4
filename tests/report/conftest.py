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
    return write_report(studies.full(tmp_path_factory.mktemp("full")))


@pytest.fixture(scope="session")
def audit_page(tmp_path_factory):
    return studies.audit().write_report(tmp_path_factory.mktemp("outside"))


@pytest.fixture(scope="session")
def hostile_page(tmp_path_factory):
    return write_report(studies.hostile(tmp_path_factory.mktemp("hostile") / "a study's <b>folder"))
