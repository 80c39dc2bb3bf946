"""Moved to ``fastdsm.io.time.stamps``."""

from fastdsm.io.time.stamps import *  # noqa: F403
