"""Read models, each a fold over the journal's decisions.

Only the names in `__all__` are public. Every submodule is private.
"""

from lifecycle.interface.views import ContractView
from projections.contracts.simulation import simulate

__all__ = ["ContractView", "simulate"]
