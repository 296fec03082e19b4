"""FORWARD: now ecgnoise.inference.screener.model."""

import sys

from ecgnoise.inference.screener.model import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.screener.model"]
