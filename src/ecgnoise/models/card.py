"""FORWARD: now ecgnoise.inference.card."""

import sys

from ecgnoise.inference.card import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.card"]
