"""Events, tariffs and the rules that turn them into bills.

Only the names in `__all__` are public. Every submodule is private.
"""

from lifecycle.errors import InvalidEventError, LifecycleError
from lifecycle.events import Event
from lifecycle.parsing import parse_event

__all__ = ["Event", "InvalidEventError", "LifecycleError", "parse_event"]
