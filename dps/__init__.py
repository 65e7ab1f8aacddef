"""Financial-risk policies by direct policy search, and index contracts."""

from typing import TYPE_CHECKING

from sddp_hmm.common.lazy import lazy_names

if TYPE_CHECKING:
    from dps.campaign import search
    from dps.saved import HedgingPolicy
    from dps.study import Study

__all__ = ["HedgingPolicy", "Study", "search"]

__getattr__ = lazy_names(__name__, {"HedgingPolicy": "saved", "Study": "study", "search": "campaign"})
