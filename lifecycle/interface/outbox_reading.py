"""Turning what the outbox holds into typed messages."""

from typing import Any

import msgspec

from lifecycle.errors import LifecycleError
from lifecycle.interface.messages import Message

_decode = msgspec.json.Decoder(Message).decode


def parse_message(data: bytes | str) -> Message:
    """Read one message: the `event` field of an outbox entry, or the body of a webhook."""
    try:
        message: Message = _decode(data)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise LifecycleError(
            f"not a message that this release knows: {error}; "
            "if the service is newer, upgrade this package"
        ) from None
    return message


async def outbox_decoder(received: Any) -> Message | list[Message]:
    """The `decoder` of a FastStream subscriber on the outbox. A batch subscriber gets a list."""
    body = msgspec.json.decode(received.body)
    return [_unwrapped(entry) for entry in body] if isinstance(body, list) else _unwrapped(body)


def _unwrapped(entry: dict[str, Any]) -> Message:
    # A message that a test publishes through FastStream's own broker has no wrapping.
    return parse_message(msgspec.json.encode(entry) if "type" in entry else entry.get("event", ""))
