"""FORWARD: now ecgnoise.inference.screener.screen."""

import sys

from ecgnoise.inference.screener.screen import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.screener.screen"]
