"""The slots that tables are laid over."""

from fastdsm.io.time.horizon import DAY_MINUTES, Horizon, repeats

__all__ = ["DAY_MINUTES", "Horizon", "repeats"]
