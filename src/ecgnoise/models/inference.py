"""FORWARD: now ecgnoise.inference.classifier."""

import sys

from ecgnoise.inference.classifier import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.classifier"]
