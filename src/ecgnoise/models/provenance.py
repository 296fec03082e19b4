"""FORWARD: now ecgnoise.inference.provenance."""

import sys

from ecgnoise.inference.provenance import *  # noqa: F403

sys.modules[__name__] = sys.modules["ecgnoise.inference.provenance"]
