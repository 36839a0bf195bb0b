"""Read models, each a fold over the journal's decisions.

Only the names in `__all__` are public. Every submodule is private.
"""

from projections.simulation import simulate
from projections.views import ContractView

__all__ = ["ContractView", "simulate"]
