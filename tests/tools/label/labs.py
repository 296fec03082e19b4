"""A simulated lab: its folder of ECGs, the server, and raters who talk to it."""

import csv
import io
import re
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import httpx
import numpy as np

from ecgnoise.datasets.synthetic import simulate
from ecgnoise.io.record import Record
from ecgnoise.io.write import write
from ecgnoise.tools.label.project import Options, open_project
from ecgnoise.tools.label.server import listen, server_for

TEAM = {"prescreeners": ("Ann", "Bo"), "experts": ("Chen",)}


def is_noisy(start_s):
    return start_s % 30 == 10


def write_lab(folder, patients=5, seconds=30):
    """Write one two-lead file for each patient. Of every three windows, the second has a burst at 3–7 s."""
    for number in range(patients):
        record = simulate("Normal", number, seconds)
        time = np.arange(record.signal.shape[1]) / record.fs
        burst = (time % 30 >= 13) & (time % 30 < 17)
        lead = record.signal[0] + burst * np.random.default_rng(number).normal(0, 0.5, len(time))
        write(Record(np.stack([-0.5 * lead, lead]), record.fs, ("V1", "II")), folder / f"r{number}.edf")
    return folder


def place(window):
    """The file and start of a window, or of a row of the export."""
    return window["file"], int(float(window["start_s"]))


def rows_in(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


class Person:
    """A rater who does what the page does."""

    def __init__(self, client, link):
        self.client, self.link = client, link

    def send(self, method, path="", **options):
        return self.client.request(method, self.link + path, **options)

    def get(self, path, **query):
        return self.send("GET", f"api/{path}", params=query).raise_for_status().json()

    def window(self, **query):
        queue = self.get("standing")["queue"]
        return self.get(f"windows/{queue[0]}", **query) if queue else None

    def answer(self, window, verdict, **more):
        body = {"verdict": verdict, "lead": window["lead"], **more}
        return self.send("PUT", f"api/windows/{window['id']}/answer", json=body)

    def undo(self, window, **query):
        return self.send("DELETE", f"api/windows/{window['id']}/answer", params=query)

    def work(self, rejects=lambda window: is_noisy(window["start_s"]), most=None):
        """Label until nothing is left, and return each window with whether it was rejected."""
        done = []
        while len(done) != most and (window := self.window()):
            done.append((window, rejected := bool(rejects(window))))
            self.answer(window, "motion" if rejected else "acceptable").raise_for_status()
        return done

    def export(self, name="labels.csv"):
        return rows_in(self.send("GET", name).raise_for_status().content)


@dataclass
class Lab:
    project: object
    origin: str
    people: list


@contextmanager
def served(folder, **options):
    """Serve `folder` from a thread of this process."""
    address = listen("127.0.0.1", 0)
    with ExitStack() as stack:
        stack.enter_context(address.listener)
        project = stack.enter_context(open_project(folder, Options(**options)))
        server = server_for(project, address)
        thread = threading.Thread(target=server.run, args=([address.listener],))
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, server, "should_exit", True)
        client = stack.enter_context(http_client())
        yield Lab(
            project, address.origin, [Person(client, address.link(one)) for one in project.workflow.raters]
        )


def http_client():
    # There is no TLS here, and loading the certificates takes longer than most tests.
    return httpx.Client(trust_env=False, timeout=120, verify=False)


@contextmanager
def command(folder, *flags, port=0):
    """Run `ecgnoise label` as a user does; yield the process and the links that it printed."""
    line = [sys.executable, "-m", "ecgnoise", "label", str(folder), "--port", str(port), *flags]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = ""
            while "Ctrl+C" not in printed:
                printed += (more := process.stdout.readline())
                assert more, f"The server ended early: {printed}"
            yield process, re.findall(r"http://\S+", printed)
        finally:
            process.kill()
