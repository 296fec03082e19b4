"""FORWARD: now ecgnoise.inference.screener.verdicts."""

import sys

from ecgnoise.inference.screener.verdicts import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.screener.verdicts"]
