"""Stored English in Japanese."""

from lifecycle.wording import Phrases


def in_japanese(text: str, _fill: object) -> str | None:
    return Phrases("ja").worded(text)
