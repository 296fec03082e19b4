"""FORWARD: moved to `ecgnoise.report.printout`."""

from ecgnoise.report.printout import *  # noqa: F403
