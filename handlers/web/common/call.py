"""One request: what it can reach, and who sent it."""

import asyncio
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

import msgspec
from litestar import Request
from litestar.handlers import HTTPRouteHandler

from handlers.settings import Settings
from handlers.usecases.changes.signature import Signature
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


def routes_in(*modules: ModuleType) -> list[HTTPRouteHandler]:
    """The routes that these modules define, in the order in which they are written."""
    return [
        route
        for module in modules
        for route in vars(module).values()
        if isinstance(route, HTTPRouteHandler) and route.fn.__module__ == module.__name__
    ]
