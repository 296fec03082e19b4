"""FORWARD: now ecgnoise.inference.screener.live."""

import sys

from ecgnoise.inference.screener.live import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.screener.live"]
