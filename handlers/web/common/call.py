"""One request: what it can reach, and who sent it."""

import asyncio
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
from litestar import Request

from handlers.settings import Settings
from handlers.usecases.signature import Signature
from handlers.usecases.tokens import Holder
from handlers.validating import validated
from lifecycle.store.store import Store

T = TypeVar("T")


@dataclass(frozen=True)
class Runtime:
    store: Store
    settings: Settings
    worker: asyncio.Task[None]


class Call(Request[Holder, None, Any]):
    @property
    def runtime(self) -> Runtime:
        runtime: Runtime = self.app.state.runtime
        return runtime

    @property
    def store(self) -> Store:
        return self.runtime.store

    @property
    def holder(self) -> Holder | None:
        holder: Holder | None = self.scope.get("user")
        return holder

    async def body_as(self, shape: type[T]) -> T:
        """The JSON body, or a refusal that names the field at fault."""
        body = await self.body()
        return validated(lambda: msgspec.json.decode(body, type=shape))

    def signed(self, reason: str) -> Signature:
        return Signature(self.user.name, reason)
