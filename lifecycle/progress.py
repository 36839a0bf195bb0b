"""How far long work has come. The work reports it here, and a command may choose to show it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar

Advance = Callable[[int], None]  # told how many more are done
Display = Callable[[str, int | None], AbstractContextManager[Advance]]

display: ContextVar[Display | None] = ContextVar("display", default=None)


def progress(label: str, total: int | None) -> AbstractContextManager[Advance]:
    """Begin a piece of work, and give the function to call with each step's count."""
    show = display.get()
    return show(label, total) if show else nullcontext(lambda _: None)
