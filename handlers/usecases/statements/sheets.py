"""Renders statements as HTML, for the console's page and for a month's document alike."""

from decimal import Decimal
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from handlers.usecases.statements.addressees import Addressee
from lifecycle.explain.lines import Words
from lifecycle.wording import Language, Phrases
from projections.statements.papers import Paper

_FOLDER = Path(__file__).with_name("templates")
STYLESHEET = _FOLDER / "sheet.css"


def render_sheet(paper: Paper, addressee: Addressee | None, language: Language) -> Markup:
    """With no addressee, the sheet has a box to type one in."""
    return _render("sheet.html", language, paper=paper, addressee=addressee)


def render_document(language: Language, **values: object) -> Markup:
    """A whole HTML file around some sheets; batch.html names the values."""
    return _render("batch.html", language, style=Markup(STYLESHEET.read_text("utf-8")), **values)


def _render(name: str, language: Language, /, **values: object) -> Markup:
    template = _templates().get_template(name)
    return Markup(template.render(t=Phrases(language), say=Words(language), **values))


def _whole(amount: Decimal) -> Decimal | int:
    """Drops the decimals of an amount that has no sen."""
    return int(amount) if amount == int(amount) else amount


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters.update(grouped="{:,}".format, whole=_whole)
    return templates
