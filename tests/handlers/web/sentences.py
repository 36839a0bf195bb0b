"""Finds, in the source, the English sentences that can reach a page."""

import ast
import re

from tests.support.paths import ROOT

# Every sentence of these is a problem, an alert, a dead letter's cause or a finding.
ALL_SHOWN = (
    "lifecycle/rules/*.py",
    *(f"lifecycle/interface/{name}.py" for name in ("parsing", "refusals", "limits")),
    "handlers/streams/admission.py",
    "handlers/web/common/problems.py",
    "projections/queue/*alerts.py",
    "projections/audit/verifying.py",
    "projections/audit/redecide.py",
    "projections/lists/listings.py",
)
REFUSALS_SHOWN = (
    "handlers/usecases/**/*.py",
    "handlers/web/common/*.py",
    "handlers/web/console/*.py",
    "handlers/streams/applying.py",
    *(f"projections/{room}/*.py" for room in ("contracts", "history", "lists", "months")),
    *(f"projections/{room}/*.py" for room in ("queue", "reference", "follower")),
    "projections/audit/action_log.py",
    "projections/audit/sample.py",
)
# No page calls these, or it words their codes itself.
NOT_SHOWN = (
    *(f"handlers/usecases/{name}.py" for name in ("tokens", "webhooks", "reference/tariffs")),
    "handlers/usecases/comparing/run.py",
    "lifecycle/rules/prices.py",
    "projections/contracts/simulation.py",
    "handlers/web/common/access.py",
)
# Parts of a longer sentence, and what only the command line or the API is told.
NOT_ON_A_PAGE = (
    *("unknown field", "their order", "contract 0 has 0 0", "cursor: ", "it is not a `"),
    *("lowest: ", "no key is lost", "there is no issued code", "none of the added events"),
)
_WORDS = re.compile(r"(^|\s)[a-z']{2,}[,;:]? (\S+ )?[a-z']{2,}\b")
_NOT_FOR_PEOPLE = ("log", "Meta", "re", "AssertionError", "TypeError")
BLANK = "0"


def sentences():
    """Each with its place, and BLANK for what is filled in."""
    for patterns, wanted in ((ALL_SHOWN, ast.Module), (REFUSALS_SHOWN, ast.Raise)):
        for path in sorted({path for pattern in patterns for path in ROOT.glob(pattern)}):
            name, tree = path.relative_to(ROOT).as_posix(), ast.parse(path.read_text("utf-8"))
            nodes = [node for node in ast.walk(tree) if isinstance(node, wanted)]
            for line, text in (found for node in nodes for found in _texts(node)):
                if (
                    name not in NOT_SHOWN
                    and _WORDS.search(text)
                    and not text.startswith(NOT_ON_A_PAGE)
                ):
                    yield f"{name}:{line}", text


def _texts(node):
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return  # a docstring
    if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[0] in _NOT_FOR_PEOPLE:
        return
    if isinstance(node, ast.JoinedStr):
        parts = (part.value if isinstance(part, ast.Constant) else BLANK for part in node.values)
        yield node.lineno, "".join(parts)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.lineno, re.sub("{.*?}", BLANK, node.value)
    else:
        for child in ast.iter_child_nodes(node):
            yield from _texts(child)
