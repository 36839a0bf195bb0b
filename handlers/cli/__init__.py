"""The `lifecycle` command. Each command's module is loaded only when it runs."""

import gc
import io
import os
import sys
from contextlib import ExitStack, suppress

from cyclopts import App, CycloptsError, Parameter

_COMMANDS = {
    "demo": ("demo:demo", "Send sample customers through real streams."),
    "simulate": ("publishing:simulate", "Bill files of events with no server."),
    "publish": ("publishing:publish", "Send files of events into the streams."),
    "imports": ("imports:imports", "List the published files, or take one back."),
    "compare": ("comparing:compare", "Compare another system's bills with ours."),
    "go-live": ("moving_in:go_live", "Say that the old system's history is complete."),
    "settle": ("moving_in:settle", "Settle what both systems billed, or neither."),
    "worker": ("working:worker", "Run the stream handlers."),
    "serve": ("serving:serve", "Run the handlers, the HTTP API and the console."),
    "tokens": ("tokens:tokens", "Create, list and revoke access tokens."),
    "webhooks": ("webhooks:webhooks", "Add, list and remove webhook endpoints."),
    "renew": ("working:renew", "Publish the renewals that are due."),
    "show": ("reading:show", "Show a contract."),
    "totals": ("reading:totals", "Show monthly totals by plan."),
    "close": ("closing:close", "Close a bill month, and fix its totals."),
    "report": ("closing:report", "Show a month's progress and its figures by plan."),
    "export": ("reading:export", "Write a projection or the journal to a file."),
    "replay": ("history:replay", "Show a contract's timeline, or try a change."),
    "explain": ("history:explain", "Explain each figure of a bill."),
    "quote": ("history:quote", "Price leaving, and the other plans."),
    "queue": ("queue:queue", "List what waits for an operator."),
    "alerts": ("alerts:alerts", "List and acknowledge alerts."),
    "retract": ("corrections:retract", "Take back wrong events, one or many."),
    "keep": ("corrections:keep", "Settle a conflict by keeping one event."),
    "confirm": ("corrections:confirm", "Release held bills, one or many."),
    "retry": ("corrections:retry", "Decide a parked contract again."),
    "dead-letters": ("corrections:dead_letters", "List, retry or dismiss dead letters."),
    "codes": ("codes:codes", "Import, count and reveal Prime codes."),
    "prices": ("prices:prices", "List, approve and take back fuel prices."),
    "plans": ("tariffs:plans", "List the plans."),
    "tariffs": ("tariffs:tariffs", "Check and publish tariff versions."),
    "upgrade": ("upgrading:upgrade", "Adopt the installed rules and tariff settings."),
    "change": ("changes:change", "Enter a reading, a move-out or any other change."),
    "policy": ("changes:policy", "Show or set when a second person must approve."),
    "approvals": ("changes:approvals", "List, approve or decline changes that wait."),
    "log": ("oversight:log", "List what people did."),
    "sample": ("oversight:sample", "Draw a random sample of a month's bills."),
    "verify": ("auditing:verify", "Check everything stored against the journal."),
    "seal": ("auditing:seal", "Write a digest of the journal to keep."),
    "rebuild": ("auditing:rebuild", "Rebuild projections from the journal."),
    "doctor": ("maintenance:doctor", "Check the server and the set-up."),
    "compact": ("maintenance:compact", "Move old entries from Redis to the database."),
    "repair": ("maintenance:repair", "Mend a journal that a failover forked."),
    "backup": ("maintenance:backup", "Write everything stored to one file."),
    "restore": ("maintenance:restore", "Load a backup into an empty server."),
    "reconcile": ("reconciling:reconcile", "Bring a CRM level after a restore or a failover."),
}


def _version() -> str:
    from importlib.metadata import version

    return version("gas-contract-lifecycle")


def _app() -> App:
    app = App(
        name="lifecycle",
        help="Contract events in, bills out, for Japanese city-gas retail.",
        version=_version,
        help_format="plaintext",
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    for order, (name, (target, summary)) in enumerate(_COMMANDS.items()):
        app.command(f"handlers.cli.{target}", name=name, help=summary, sort_key=order)
    return app


def main() -> int:
    """Exit status: 0 on success, 1 for rejected input or a failed check, 2 on wrong usage."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    gc.set_threshold(200_000)  # importing makes no garbage
    with ExitStack() as stack:
        if sys.argv[1:2] == ["publish"]:
            _start_server_early(stack)
        return _run()


def _start_server_early(stack: ExitStack) -> None:
    """Let an embedded server load its data on one core while the command loads on another."""
    from handlers.settings import Settings
    from lifecycle.errors import LifecycleError
    from lifecycle.store.redis.embedded import embedded_server

    with suppress(LifecycleError, OSError):  # the command meets the same fault, and reports it
        settings = Settings.from_environment()
        if not settings.redis_url and (settings.home / "data").is_dir():
            stack.enter_context(embedded_server(settings.home, wait=False))


def _run() -> int:
    app = _app()
    try:
        command, arguments, _ = app.parse_args(exit_on_error=False)
    except CycloptsError:
        return 2
    try:
        if getattr(command, "__module__", "").startswith("cyclopts"):
            command(*arguments.args, **arguments.kwargs)  # help or version
            return 0
        from handlers.cli.running import run

        return run(command, arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
