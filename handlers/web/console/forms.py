"""What the forms that change something share."""

import re
from collections.abc import Mapping
from typing import Any
from unicodedata import normalize
from urllib.parse import urlencode

from litestar.datastructures import UploadFile

from handlers.web.common.access import OPERATOR
from handlers.web.common.call import Call
from handlers.web.console.rendering import Page, redirect
from handlers.web.console.session import FORM_BYTES, own_page
from lifecycle.errors import refusal
from lifecycle.wording import Sentence

_FIGURES = (
    *("reading", "lng", "lpg", "subsidy_per_m3", "amount_from", "amount_to", "size"),
    *("date", "month", "bill_month"),
)
_GROUPED = re.compile(r"-?[0-9]{1,3}(,[0-9]{3})+")


def as_typed(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A form's fields, with figures from a Japanese keyboard, such as ９０，０００, made plain."""
    return {name: plain_figure(str(v)) if name in _FIGURES else v for name, v in fields.items()}


def plain_figure(text: str) -> str:
    """A figure in half-width characters, without its commas."""
    text = normalize("NFKC", text).strip()
    return text.replace(",", "") if _GROUPED.fullmatch(text) else text


def finished(back: str, done: str, count: int | None = None) -> Page:
    """Redirect to `back` with word of what was done, so that a reload repeats nothing."""
    back = own_page(back)
    word = urlencode({"done": done} | ({} if count is None else {"done_count": count}))
    return redirect(f"{back}{'&' if '?' in back else '?'}{word}")


def taking_a_file(most_bytes: int) -> dict[str, Any]:
    """The settings of a route to which an operator's form sends a file."""
    opt = {**OPERATOR, "most_bytes": most_bytes}
    return {"opt": opt, "request_max_body_size": most_bytes + FORM_BYTES}


async def uploaded_file(request: Call) -> tuple[str, bytes]:
    file = (await request.form()).get("file")
    if not isinstance(file, UploadFile):
        raise refusal("file", Sentence("refused.no_file_chosen"))
    return file.filename, await file.read()
