"""Working on several partitions at once."""

import asyncio
from collections.abc import Awaitable, Iterable
from typing import TypeVar

T = TypeVar("T")


async def finish_all(work: Iterable[Awaitable[T]]) -> list[T]:
    """Run the work concurrently, and let all of it end before raising the first error.

    So no write or lease is left in flight.
    """
    results = []
    for result in await asyncio.gather(*work, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results
