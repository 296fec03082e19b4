"""FORWARD: now ecgnoise.inference.screener.faults."""

import sys

from ecgnoise.inference.screener.faults import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.screener.faults"]
