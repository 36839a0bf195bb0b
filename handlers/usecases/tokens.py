"""Who may use the API and the console."""

from datetime import datetime
from hashlib import sha256
from hmac import compare_digest
from secrets import token_urlsafe

from msgspec import Struct

from handlers import clock
from handlers.usecases.changes.signature import Signature, record
from lifecycle.dates import in_japan
from lifecycle.errors import InvalidEventError, NotFoundError, RefusedError
from lifecycle.store.redis.tokens import Role, StoredToken, Tokens
from lifecycle.store.store import Store

SESSION_SECONDS = 12 * 3600
_LONGEST_NAME = 64


class Holder(Struct, frozen=True):
    """All that may be shown of a token."""

    name: str
    role: Role
    created_at: datetime
    created_by: str


def new_secret() -> str:
    """256 random bits: too many to guess, so a fast hash is enough to store it."""
    return token_urlsafe(32)


async def create_token(store: Store, name: str, role: Role, who: str) -> str:
    if not (0 < len(name) <= _LONGEST_NAME and name.isprintable() and name == name.strip()):
        raise InvalidEventError(
            f"name: use 1 to {_LONGEST_NAME} printable characters, with no space at either end",
            "name",
        )
    token = f"lct_{new_secret()}"
    if not await Tokens(store.server).add(
        StoredToken(name, role, _digest(token), clock.now(), who)
    ):
        raise RefusedError(f"there is already a token named {name}; revoke it or use another name")
    await record(store, "create_token", name, Signature(who, f"role {role}"))
    return token


async def revoke_token(store: Store, name: str, signature: Signature) -> None:
    if not await Tokens(store.server).remove(name):
        raise NotFoundError(f"there is no token named {name}; `lifecycle tokens list` lists them")
    await record(store, "revoke_token", name, signature)


async def holders(store: Store) -> list[Holder]:
    return sorted(map(_holder, await Tokens(store.server).all()), key=lambda holder: holder.name)


async def holder_of_token(store: Store, token: str) -> Holder | None:
    return await _find(store, _digest(token))


async def open_session(store: Store, token: str) -> str:
    session = new_secret()
    await Tokens(store.server).open_session(_digest(session), _digest(token), SESSION_SECONDS)
    return session


async def holder_of_session(store: Store, session: str) -> Holder | None:
    """Who opened a session. It only points at their token, so revoking that ends it."""
    digest = await Tokens(store.server).digest_behind(_digest(session))
    return await _find(store, digest) if digest else None


async def close_session(store: Store, session: str) -> None:
    await Tokens(store.server).close_session(_digest(session))


async def _find(store: Store, digest: str) -> Holder | None:
    stored = await Tokens(store.server).all()
    return next((_holder(t) for t in stored if compare_digest(t.digest, digest)), None)


def _holder(token: StoredToken) -> Holder:
    return Holder(token.name, token.role, in_japan(token.created_at), token.created_by)


def _digest(secret: str) -> str:
    return sha256(secret.encode()).hexdigest()
