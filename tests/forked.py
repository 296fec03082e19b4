"""A study in a process of its own that has torch and Lightning loaded already, which saves most of its cost.

Use `running.start` where the start of the program is itself under test.
"""

import atexit
import multiprocessing
import os
import signal
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["ecgnoise.cli.main", "ecgnoise.grid.run", "ecgnoise.report.study"])


class Forked:
    """As much of `subprocess.Popen` as `running.finish` needs. The report is left out, unless asked for."""

    def __init__(self, *arguments, env=None, cwd=".", report=False):
        self._folder = tempfile.TemporaryDirectory()
        self._outputs = [Path(self._folder.name, name) for name in ("out", "err")]
        given = list(map(str, arguments)), {**os.environ, **(env or {})}, cwd, self._outputs, report
        self._process = _CONTEXT.Process(target=_train, args=given)
        self._process.start()

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def communicate(self, timeout):
        self._process.join(timeout)
        self._process.kill()
        with self._folder:
            return [path.read_text() for path in self._outputs]


def _train(arguments, environment, cwd, outputs, report):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(cwd)
    # A shell starts a job in the background with Ctrl-C ignored, and its children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    from ecgnoise.cli.main import main
    from ecgnoise.report import page

    if not report:
        page.write_report = lambda study: None
    try:
        main(["train", *arguments])
    finally:
        # A forked process would skip these, and one that hangs there is a fault.
        atexit._run_exitfuncs()
