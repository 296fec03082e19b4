"""FORWARD: now ecgnoise.inference.screener.gate."""

import sys

from ecgnoise.inference.screener.gate import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.screener.gate"]
