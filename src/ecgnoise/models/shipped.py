"""FORWARD: now ecgnoise.inference.shipped."""

import sys

from ecgnoise.inference.shipped import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.shipped"]
