"""Errors whose message is written for the person who will read it."""

from lifecycle.wording import Sentence, Text


class LifecycleError(Exception):
    """An expected failure: shown as one line, never as a traceback.

    It reads as English. `sentence` keeps what it was given, to be worded in another language.
    """

    def __init__(self, message: Text = "") -> None:
        super().__init__(str(message))
        self.sentence = message


class InvalidEventError(LifecycleError, ValueError):
    """A malformed event. `field` names the field at fault, when one is."""

    def __init__(self, message: Text, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


def refusal(field: str, cause: Text) -> InvalidEventError:
    """The error for a bad value, which names its field and then says what is wrong."""
    return InvalidEventError(Sentence("stored.field", field=field, cause=cause), field)


class InvalidTariffError(LifecycleError, ValueError):
    """A tariff file that cannot be used."""


class NotFoundError(LifecycleError):
    """No such contract, bill, event, code or dead letter."""


class RefusedError(LifecycleError):
    """The request is well formed, but the current state does not allow it."""


class UnavailableError(LifecycleError):
    """The server cannot take the request now. Sending it again is safe."""


class DatabaseUnavailableError(UnavailableError):
    """The database is down, is another store's, or lacks history that it once had."""
