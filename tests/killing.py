"""Killing a command with SIGKILL, at each step of its writing or at random moments.

The command runs in a fork of the test's process, so a kill costs no start-up. Run it once unbroken first,
which also imports what it needs.
"""

import itertools
import os
import random
import signal
import sys
import time
import traceback
import warnings
from pathlib import Path

KILLS = int(os.environ.get("ECGNOISE_TEST_KILLS", 3))
_CHANGES = {"os.rename", "os.remove", "os.symlink", "os.link", "os.rmdir"}


def command(*arguments):
    """Return a function that runs `ecgnoise ARGUMENTS`, and raises unless that ends well."""
    from ecgnoise.cli.main import main

    def run():
        try:
            main(list(map(str, arguments)))
        except SystemExit as ending:
            if ending.code:
                raise

    return run


def forked(work):
    """Start `work` in a process of its own, and return its id."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Of threads, from Python 3.12.
        if pid := os.fork():
            return pid
    try:
        warnings.simplefilter("ignore")
        work()
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
        os._exit(1)
    os._exit(0)


def was_killed(pid):
    """Wait for a process, which must end well or by SIGKILL."""
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


def killed_at_step(work, step, counts=lambda event, arguments: True):
    """Kill `work` just before its nth rename, link or removal, from 0. Return False if it ended first."""

    def doomed():
        steps = itertools.count()

        def hook(event, arguments):
            if event in _CHANGES and counts(event, arguments) and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(hook)
        work()

    return was_killed(forked(doomed))


def kills_at_steps(work, folder, every=1):
    """Run `work` again and again, and yield after each kill, one step further into its changes to `folder`.

    A step is a rename onto a visible name, or the removal of one. Put the folder back as you want it
    between kills. The last run is unbroken.
    """

    def visible(event, arguments):
        path = Path(os.fsdecode(arguments[1 if event in ("os.rename", "os.symlink", "os.link") else 0]))
        within = Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve()))
        return not any(part.startswith(".") for part in within.parts)

    for step in itertools.count(0, every):
        if not killed_at_step(work, step, visible):
            assert step, "it changed nothing in the folder"
            return
        yield step


def kills_at_random(work, within_s, kills=KILLS):
    """Run `work` `kills` times, kill each run at a random moment, and yield after each."""
    moments = random.Random(0)
    for number in range(kills):
        pid = forked(work)
        time.sleep(moments.uniform(0, within_s))
        os.kill(pid, signal.SIGKILL)
        was_killed(pid)
        yield number


def contents(folder, hidden=False):
    """Return the bytes of each file that can be opened in and below a folder, by its path within it."""
    files = {file.relative_to(folder): file for file in folder.rglob("*") if file.is_file()}
    return {
        name.as_posix(): file.read_bytes()
        for name, file in files.items()
        if hidden or not any(part.startswith(".") for part in name.parts)
    }


def leftovers(folder):
    """Return what only a killed run leaves in a folder."""
    return [one for one in folder.rglob("*") if one.is_symlink() or one.suffix == ".partial"]
