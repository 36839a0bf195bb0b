"""Finding the key that seals gift codes and webhooks' secrets."""

import os
from pathlib import Path
from tempfile import NamedTemporaryFile

from handlers.settings import Settings
from lifecycle.errors import LifecycleError
from lifecycle.store.cipher import CodeCipher, new_key
from lifecycle.wording import Sentence


def load_cipher(settings: Settings, *, may_create: bool = False) -> CodeCipher:
    """Load the key. One is created only for the embedded server, whose host has everything."""
    if settings.code_key:
        return CodeCipher(settings.code_key, "LIFECYCLE_CODE_KEY")
    path = settings.code_key_file or settings.home / "code.key"
    embedded_default = not (settings.redis_url or settings.code_key_file)
    if may_create and embedded_default and not path.exists():
        _create_key(path)
    return CodeCipher(_read_key(path), str(path))


def _create_key(path: Path) -> None:
    """Write a new key, linked into place whole so that two commands end up with the same."""
    with NamedTemporaryFile("w", dir=path.parent) as file:
        file.write(new_key() + "\n")
        file.flush()
        os.fsync(file.fileno())
        try:
            os.link(file.name, path)
        except FileExistsError:
            return


def _read_key(path: Path) -> str:
    try:
        return path.read_text("ascii", errors="replace")
    except OSError as error:
        raise LifecycleError(
            Sentence("refused.no_code_key", detail=f"{path}: {error.strerror}")
        ) from None
