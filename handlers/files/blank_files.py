"""The templates that people fill in: one file for each kind of table, in `templates`."""

import codecs
import csv
import io
from pathlib import Path

from lifecycle.errors import NotFoundError
from lifecycle.wording import Sentence

# Those that are needed most come first.
TEMPLATES = (
    *("meter-reads", "signups", "move-outs", "plan-changes", "option-changes", "meter-exchanges"),
    *("fuel-prices", "service-fees", "credits", "supply-suspensions", "s-plan-condition-lost"),
    *("renewals", "retractions", "confirmations", "migration", "mixed", "gift-codes"),
)

_FOLDER = Path(__file__).with_name("templates")
_NOTE, _EXAMPLE = "備考", "記入例"


def template_file(name: str) -> bytes:
    """A template for Excel. Its rows are marked as examples, so that none is billed by mistake."""
    if name not in TEMPLATES:
        raise NotFoundError(Sentence("imports.no_template"))
    header, *rows = csv.reader((_FOLDER / f"{name}.csv").read_text("utf-8-sig").splitlines())
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys([*header, _NOTE])))
    writer.writeheader()
    writer.writerows(dict(zip(header, row, strict=True)) | {_NOTE: _EXAMPLE} for row in rows)
    return codecs.BOM_UTF8 + text.getvalue().encode()
