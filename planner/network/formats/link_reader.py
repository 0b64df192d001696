"""The former place of the options."""

from planner.network.drafts.options import DUPLEX_MEANINGS, ReadOptions

__all__ = ["DUPLEX_MEANINGS", "ReadOptions"]
