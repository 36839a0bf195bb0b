"""The catalogue of all that people read, in English and Japanese."""

from lifecycle.wording.catalogue import LANGUAGES, Language, catalogue
from lifecycle.wording.sentences import Phrases, Sentence, Text

__all__ = ["LANGUAGES", "Language", "Phrases", "Sentence", "Text", "catalogue"]
