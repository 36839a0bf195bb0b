"""What every command shares: its options, its store, and how its failures are shown."""

import asyncio
import getpass
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from datetime import date
from inspect import BoundArguments, iscoroutine
from typing import Annotated, Any

from cyclopts import Parameter

from handlers.cli.output import complain, progress_bar
from handlers.logs import configure_logging
from handlers.settings import Settings
from handlers.usecases.changes.signature import Signature
from handlers.wiring import collect_less_often, open_for_a_command
from lifecycle import progress
from lifecycle.errors import LifecycleError
from lifecycle.interface.limits import FIRST_DAY, LAST_DAY, month_fault
from lifecycle.store.store import Store


def _in_range(_: object, day: date | None) -> None:
    if day and not FIRST_DAY <= day <= LAST_DAY:
        raise ValueError(f"Use a day from {FIRST_DAY} to {LAST_DAY}.")


def _is_month(_: object, month: str | None) -> None:
    if month is not None and (fault := month_fault(month)):
        advice = str(fault)
        raise ValueError(f"{advice[0].upper()}{advice[1:]}.")


AsJson = Annotated[bool, Parameter(name="--json", help="Print JSON, for programs.")]
Day = Annotated[date | None, Parameter(validator=_in_range)]
Month = Annotated[str | None, Parameter(validator=_is_month, help="Only this month, YYYY-MM.")]
BillMonth = Annotated[str, Parameter(validator=_is_month)]
Reason = Annotated[str, Parameter(alias="--why", help="Why; it goes into the journal.")]
By = Annotated[str | None, Parameter(help="Who is acting; your login name by default.")]


def run(command: Callable[..., Any], arguments: BoundArguments) -> int:
    """Run a command, and turn its result or its failure into an exit status."""
    try:
        configure_logging("warning")
        collect_less_often()
        result = command(*arguments.args, **arguments.kwargs)
        status = asyncio.run(result) if iscoroutine(result) else result
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except LifecycleError as error:
        complain(f"lifecycle: {error}")
        return 1
    except OSError as error:
        complain(f"lifecycle: {error.filename or 'error'}: {error.strerror or error}")
        return 1
    except UnicodeEncodeError:
        complain("lifecycle: an argument is not UTF-8 text")
        return 2
    return int(status or 0)


def connected(*, show_progress: bool = True) -> AbstractAsyncContextManager[Store]:
    progress.display.set(progress_bar if show_progress else None)
    return open_for_a_command(Settings.from_environment())


def actor(by: str | None = None) -> str:
    """Who is acting: the name given, or else the login name."""
    try:
        return (by or getpass.getuser())[:128]
    except (KeyError, OSError):
        return "unknown"


def signed(by: str | None, reason: str) -> Signature:
    return Signature(actor(by), reason)


def stop_on_signals() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, stop.set)
        except NotImplementedError:  # Windows
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop
