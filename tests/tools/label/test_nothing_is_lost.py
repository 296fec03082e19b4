"""Every answer that the server has confirmed is kept, whatever else happens to its database."""

import os
import random
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import httpx
import pytest
from killing import command, forked, was_killed
from tools.label.labs import Person, http_client, place, rows_in, served, write_lab

from ecgnoise.errors import EcgNoiseError
from ecgnoise.tools.label.database import DEFAULT_NAME

KILLS = max(20, int(os.environ.get("ECGNOISE_TEST_KILLS", 0)))


@contextmanager
def doomed(folder, *flags, before=lambda: None):
    """Run `ecgnoise label` in a process that SIGKILL ends; yield its id, and what it prints."""
    import ecgnoise.tools.label.server  # noqa: F401 (so that no fork need import it)

    run, (reading, writing) = command("label", folder, "--port", 0, *flags), os.pipe()

    def serve():
        sys.stdout = os.fdopen(writing, "w")
        before()
        run()

    pid = forked(serve)
    os.close(writing)
    with os.fdopen(reading) as printed:
        try:
            yield pid, printed
        finally:
            os.kill(pid, signal.SIGKILL)
            assert was_killed(pid)


@contextmanager
def labelling(folder, *flags, **options):
    with doomed(folder, *flags, **options) as (pid, printed), http_client() as client:
        yield (
            pid,
            Person(client, next(found[0] for line in printed if (found := re.search(r"http\S+", line)))),
        )


def label(person, count):
    return {place(window) for window, _ in person.work(most=count)}


@pytest.fixture
def exported(ecgnoise, tmp_path):
    def rows(folder, *flags):
        outcome = ecgnoise("label", folder, "--export", tmp_path / "found.csv", *flags)
        assert outcome.code == 0, outcome.err
        return {place(row): row for row in rows_in((tmp_path / "found.csv").read_bytes())}

    return rows


@pytest.mark.slow
def test_kills_at_random_moments_during_exports_lose_no_confirmed_answer(tmp_path, exported):
    folder = write_lab(tmp_path / "ward", patients=KILLS // 4, seconds=1200)
    moments, confirmed = random.Random(0), {}
    out, stop = folder / "quality.csv", tmp_path / "stop"
    export = command("label", folder, "--export", out)

    def answer(person):
        window, verdict = person.window(), moments.choice(["motion", "powerline", "other"])
        note, start = f"answer {len(confirmed)}", int(window["start_s"])
        person.answer(window, verdict, note=note, noisy=[[start + 1, start + 2]]).raise_for_status()
        confirmed[place(window)] = verdict, note, f"{start + 1} to {start + 2}"

    def missing(rows):
        found = {place(row): (row["subtype"], row["note"], row["noisy_s"]) for row in rows}
        return confirmed.items() - found.items()

    def export_again_and_again():
        while not stop.exists():
            export()
            time.sleep(0.01)

    with labelling(folder) as (_, person):
        answer(person)
    export()
    exporter = forked(export_again_and_again)
    try:
        for kill in range(KILLS):
            if kill % 4 == 0:
                with doomed(folder):  # And some more kills, while it starts.
                    time.sleep(moments.uniform(0, 0.1))
            with labelling(folder) as (pid, person):
                assert not missing(person.export())
                answer(person)
                deadline = time.monotonic() + 120
                while missing(rows_in(out.read_bytes())):
                    assert time.monotonic() < deadline, "the export lacks a confirmed answer"
                    time.sleep(0.01)
                answer(person)
                killer = threading.Timer(moments.uniform(0, 0.1), os.kill, (pid, signal.SIGKILL))
                killer.start()
                with suppress(httpx.TransportError):
                    for _ in range(25):
                        answer(person)
                killer.join()
    finally:
        stop.touch()
        assert not was_killed(exporter)
    assert len(confirmed) > 2 * KILLS
    assert not missing(exported(folder).values())
    with closing(sqlite3.connect(folder / DEFAULT_NAME)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def run_sql(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute(statement).fetchall()


def replace_with_a_copy(path):
    shutil.copy(path, path.with_name("synced")).replace(path)


MEDDLING = {
    "a query": lambda path: run_sql(path, "SELECT * FROM answers"),
    "a backup": lambda path: run_sql(path, f"VACUUM INTO '{path.parent.parent}/backup.sqlite'"),
    "a vacuum": lambda path: run_sql(path, "VACUUM"),
    "another journal": lambda path: run_sql(path, "PRAGMA journal_mode=DELETE"),
    "a tidying of side files": lambda path: [side.unlink() for side in path.parent.glob(f"{path.name}-*")],
    "a tool that syncs folders": replace_with_a_copy,
}


@pytest.mark.parametrize("meddling", MEDDLING)
def test_other_programs_cost_no_answer_and_the_one_file_is_complete(folder, tmp_path, exported, meddling):
    # Under a name that gets it opened as a recording, and under a second one.
    path = folder / "labels.edf"
    (folder / "link.csv").symlink_to(path)
    with labelling(folder, "--db", path) as (_, person):
        confirmed = label(person, 2)
        MEDDLING[meddling](path)
        confirmed |= label(person, 3)
    alone = shutil.copy(path, tmp_path / "alone.sqlite")
    assert exported(folder, "--db", alone).keys() == confirmed


def test_a_reader_holds_up_nobody_and_a_writer_is_named(folder, tmp_path, exported, monkeypatch):
    monkeypatch.setattr("ecgnoise.tools.label.database._PATIENCE_S", 0.05)
    with labelling(folder) as (_, person):
        confirmed = label(person, 1)
        with closing(sqlite3.connect(folder / DEFAULT_NAME, isolation_level=None)) as other:
            other.executescript("BEGIN; SELECT * FROM answers")
            confirmed |= label(person, 2)
            # What a kill would leave now: these two are only in the log.
            subprocess.run(["cp", "-r", folder, tmp_path / "copy"], check=True)
            other.rollback()
            other.execute("BEGIN IMMEDIATE")
            refused = person.answer(person.window(), "motion")
        assert (refused.status_code, "close the other program" in refused.text) == (503, True)
        later = label(person, 1)
    assert exported(tmp_path / "copy").keys() == confirmed
    assert exported(folder).keys() == confirmed | later


@pytest.mark.parametrize("mishap", ["moved", "an older copy is put back"])
def test_nothing_is_confirmed_once_the_database_is_another(folder, tmp_path, mishap):
    path = folder / DEFAULT_NAME
    with served(folder) as lab:
        (person,), older = lab.people, shutil.copy(path, tmp_path)
        label(person, 1)
        window = person.window()
        path.rename(tmp_path / "elsewhere") if mishap == "moved" else shutil.copy(older, path)
        refused = person.answer(window, "motion")
    assert (refused.status_code, "nothing more is saved" in refused.text) == (503, True)


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_a_second_server_is_refused_under_any_name_of_the_database(folder, tmp_path, link):
    with served(folder):
        link(tmp_path / "other.sqlite", folder / DEFAULT_NAME)
        with (
            pytest.raises(EcgNoiseError, match="being served already"),
            served(folder, database=tmp_path / "other.sqlite"),
        ):
            pass


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process")
def test_on_a_full_disk_nothing_is_confirmed_and_the_labels_can_be_rescued(folder, tmp_path, exported):
    import resource

    def limit(pid, size):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with labelling(folder) as (pid, person):
        confirmed, window = label(person, 2), person.window()
        limit(pid, 0)
        refused = person.answer(window, "motion")
        assert (refused.status_code, "free space" in refused.text) == (503, True)
        assert set(map(place, person.export())) == confirmed
        # Room for the log, but not for the database to grow.
        limit(pid, (folder / DEFAULT_NAME).stat().st_size)
        for window in [person.get(f"windows/{number}") for number in range(1, 16)]:
            if person.answer(window, "other", note="é" * 500).is_success:
                confirmed.add(place(window))
        assert 2 < len(confirmed) < 15
        limit(pid, resource.RLIM_INFINITY)
        confirmed |= label(person, 1)
    assert exported(folder).keys() == confirmed


def test_no_answer_is_replaced_or_taken_back_unseen(folder):
    with served(folder) as lab:
        (person,) = lab.people
        window = person.window()
        marks = [[window["start_s"] + 1, window["start_s"] + 2]]
        first = person.answer(window, "motion", noisy=marks).json()
        assert person.answer(window, "acceptable").status_code == 409
        assert person.answer(window, "motion").status_code == 409
        assert person.answer(window, "motion", noisy=marks).json() == first
        assert person.get(f"windows/{window['id']}/answers")["own"]["noisy"] == marks

        person.answer(window, "other", replaces=first["change"]).raise_for_status()
        assert person.answer(window, "unclear", replaces=first["change"]).status_code == 409
        assert person.undo(window, change=first["change"]).status_code == 409
        assert [row["subtype"] for row in person.export()] == ["other"]

        last = person.get("standing")["last"]
        undone = [person.undo(window, change=last["change"]).json() for _ in range(2)]
        assert undone[0] == undone[1]
        assert (undone[0]["done"], person.export()) == (0, [])
