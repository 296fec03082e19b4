"""FORWARD: now ecgnoise.inference.denoiser."""

import sys

from ecgnoise.inference.denoiser import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.denoiser"]
