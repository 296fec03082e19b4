"""FORWARD: now ecgnoise.inference.screener.network."""

import sys

from ecgnoise.inference.screener.network import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.screener.network"]
