"""Loaded last by the process that commands are forked from, so that none of them repeats this."""

import gc

from lifecycle.reference import shipped_reference
from lifecycle.wording import Sentence

shipped_reference()
str(Sentence("done.nothing"))  # reads the catalogue
gc.freeze()
