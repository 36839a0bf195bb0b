"""`tokens`: access to the API and the console."""

from cyclopts import App

from handlers.cli.output import answer, answer_each, print_line, print_table
from handlers.cli.running import AsJson, By, Reason, actor, connected, signed
from handlers.usecases.tokens import Holder, create_token, holders, revoke_token
from lifecycle.store.redis.tokens import Role

tokens = App(name="tokens", help="Create, list and revoke access tokens.")


@tokens.command
async def create(name: str, /, *, role: Role, by: By = None, as_json: AsJson = False) -> None:
    """Print a new token. It is shown this once; only its hash is kept.

    Args:
        name: Whose it is. The journal records this name for all that the token does.
        role: A publisher sends events, an operator acts on the queue, an auditor only reads.
    """
    async with connected() as store:
        token = await create_token(store, name, role, actor(by))
    answer({"name": name, "role": role, "token": token}, token, as_json=as_json)


@tokens.default
@tokens.command(name="list")
async def list_tokens(*, as_json: AsJson = False) -> None:
    """List the tokens' names and roles."""
    async with connected() as store:
        found = await holders(store)
    advice = "No tokens. Create one with `lifecycle tokens create NAME --role ROLE`."
    answer_each(found, _show_holders, if_none=advice, as_json=as_json)


def _show_holders(found: list[Holder]) -> None:
    rows = ((h.name, h.role, f"{h.created_at:%Y-%m-%d %H:%M}", h.created_by) for h in found)
    print_table("Tokens", ["~Name", "Role", "Created (JST)", "~By"], rows)


@tokens.command
async def revoke(name: str, /, *, reason: Reason = "no longer needed", by: By = None) -> None:
    """End a token, and every console session opened with it, at once."""
    async with connected() as store:
        await revoke_token(store, name, signed(by, reason))
    print_line(f"{name} revoked")
