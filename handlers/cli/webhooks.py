"""`webhooks`: endpoints that are sent the outbox."""

from typing import Annotated

from cyclopts import App, Parameter, validators

from handlers import clock
from handlers.cli.output import (
    answer,
    answer_each,
    complain,
    print_json,
    print_line,
    print_table,
    say,
)
from handlers.cli.running import AsJson, By, Reason, connected, signed
from handlers.jobs.webhooks.sending import is_local
from handlers.settings import Settings
from handlers.usecases import webhooks as usecases
from handlers.usecases.webhook_backlog import WebhookStatus, webhook_statuses
from lifecycle.dates import in_japan

webhooks = App(name="webhooks", help="Add, list and remove endpoints that are sent the outbox.")

Name = Annotated[str, Parameter(help="Its name in `webhooks list`.")]
_FROM = Parameter(
    name=("--from", "--since"),
    help="Send from here: start, a day or time in Japan, or after a cursor of /v1/outbox.",
)


@webhooks.command
async def add(
    url: str,
    /,
    *,
    name: str | None = None,
    types: Annotated[
        tuple[str, ...], Parameter(name=("--type", "--types"), show_default=False)
    ] = (),
    since: Annotated[str | None, _FROM] = None,
    reason: Reason = "a new endpoint",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Send new messages to a URL, and print the secret that signs them. It is shown this once.

    Args:
        url: Where each message is POSTed.
        name: What to call it; the URL's host by default.
        types: Only these message types; repeat it, or use commas. All by default.
    """
    settings, signature = Settings.from_environment(), signed(by, reason)
    async with connected() as store:
        endpoint, secret = await usecases.add_webhook(
            store, settings, url, signature, name=name, types=types, since=since
        )
    if endpoint.address.startswith("http:") and not is_local(url):
        complain("warning: over http, anyone on the way can read the bills; prefer https")
    if as_json:
        shown = {"name": endpoint.name, "url": endpoint.address, "types": endpoint.types}
        print_json({**shown, "secret": secret})
    else:
        complain(f"{endpoint.name} added. Give this secret to the receiver; it is shown this once.")
        print_line(secret)


@webhooks.default
@webhooks.command(name="list")
async def list_webhooks(*, as_json: AsJson = False) -> None:
    """List the endpoints, with what each has yet to take and why."""
    async with connected() as store:
        found = await webhook_statuses(store, clock.now())
    advice = "No webhooks. Add one with `lifecycle webhooks add URL`."
    answer_each(found, _show_statuses, if_none=advice, as_json=as_json)


def _show_statuses(found: list[WebhookStatus]) -> None:
    rows = ((s.name, s.url, s.types or "all", s.state, s.backlog, _age(s)) for s in found)
    print_table("Webhooks", ["~Name", "~URL", "Types", "State", ">Backlog", ">Oldest"], rows)
    for status in found:
        if status.state != "ok":
            say()
            say(f"{status.name}: {_advice(status)}")


def _age(status: WebhookStatus) -> str | None:
    units = (86_400, "d"), (3600, "h"), (60, "min"), (1, "s")
    seconds = status.lag_seconds
    return next((f"{seconds // size} {unit}" for size, unit in units if seconds >= size), None)


def _advice(status: WebhookStatus) -> str:
    retry = f"`lifecycle webhooks retry {status.name}`"
    if status.state == "no_worker":
        return "nothing is sent until `lifecycle worker` or `serve` runs, with the code key."
    if status.state == "gone":
        return f"it answered 410 Gone, so sending has stopped. Remove it, or run {retry}."
    return (
        f"{status.error}, for {status.failing_message} since {status.failing_since:%Y-%m-%d %H:%M}"
        f" JST. Next try from {status.retry_at:%H:%M:%S}; {retry} tries now."
    )


@webhooks.command
async def remove(name: Name, /, *, reason: Reason = "no longer needed", by: By = None) -> None:
    """Stop sending to an endpoint, and give up its backlog."""
    async with connected() as store:
        status = await usecases.remove_webhook(store, name, signed(by, reason))
    print_line(f"{status.name} removed; unsent messages: {status.backlog:,}")


@webhooks.command
async def replay(
    name: Name, /, *, since: Annotated[str, _FROM], reason: Reason = "asked for", by: By = None
) -> None:
    """Send again from a point, as far back as the outbox reaches."""
    async with connected() as store:
        status = await usecases.replay_webhook(store, name, since, signed(by, reason))
        oldest = await usecases.oldest_kept(store)
    reach = f"reaches back to {in_japan(oldest):%Y-%m-%d %H:%M} JST" if oldest else "is empty"
    print_line(f"{status.name}: messages to send: {status.backlog:,}. The outbox {reach}.")


@webhooks.command
async def retry(name: Name, /, *, reason: Reason = "it is back", by: By = None) -> None:
    """Try a failing or gone endpoint now."""
    async with connected() as store:
        status = await usecases.retry_webhook(store, name, signed(by, reason))
    print_line(f"{status.name}: messages to send: {status.backlog:,}")


@webhooks.command
async def rotate(
    name: Name,
    /,
    *,
    overlap_hours: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=720))] = 24,
    reason: Reason = "routine",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Print a new secret. For a while each message is signed with the old one too.

    Args:
        overlap_hours: How long the receiver has to change over.
    """
    settings, signature = Settings.from_environment(), signed(by, reason)
    async with connected() as store:
        secret = await usecases.rotate_secret(store, settings, name, overlap_hours, signature)
    answer({"secret": secret, "overlap_hours": overlap_hours}, secret, as_json=as_json)
