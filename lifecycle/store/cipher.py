"""Sealing gift codes and webhooks' secrets with a key that Redis never sees."""

import hmac
import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from lifecycle.errors import LifecycleError

_KEY_BYTES = 32
_NONCE_BYTES = 12


def new_key() -> str:
    return secrets.token_hex(_KEY_BYTES)


class CodeCipher:
    def __init__(self, key: str, origin: str) -> None:
        try:
            self._secret = bytes.fromhex(key.strip())
        except ValueError:
            self._secret = b""
        if len(self._secret) != _KEY_BYTES:
            raise LifecycleError(
                f"the code key in {origin} must be 64 hex digits; `openssl rand -hex 32` makes one"
            )
        self.origin = origin
        self.check = self._derive(b"check").hex()[:16]
        self._aes = AESGCM(self._derive(b"seal"))
        self._webhook_aes = AESGCM(self._derive(b"webhook"))

    def ref(self, code: str) -> str:
        """Derive a code's reference. Equal codes get equal ones, so a duplicate is found unread."""
        plain = code.upper().replace("-", "").replace(" ", "")
        return "pc_" + self._derive(b"ref:" + plain.encode()).hex()[:20]

    def seal(self, code: str) -> bytes:
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return nonce + self._aes.encrypt(nonce, code.encode(), self.ref(code).encode())

    def unseal(self, ref: str, sealed: bytes) -> str:
        nonce, body = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
        try:
            return self._aes.decrypt(nonce, body, ref.encode()).decode()
        except (InvalidTag, ValueError):
            raise LifecycleError(
                f"the stored code {ref} is damaged, or sealed with an abandoned key"
            ) from None

    def seal_webhook(self, name: str, plain: bytes) -> bytes:
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return nonce + self._webhook_aes.encrypt(nonce, plain, name.encode())

    def unseal_webhook(self, name: str, sealed: bytes) -> bytes:
        nonce, body = sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:]
        try:
            return self._webhook_aes.decrypt(nonce, body, name.encode())
        except (InvalidTag, ValueError):
            raise LifecycleError(
                f"wrong code key in {self.origin}: the webhook {name} was sealed with another"
            ) from None

    def _derive(self, purpose: bytes) -> bytes:
        return hmac.digest(self._secret, purpose, "sha256")
