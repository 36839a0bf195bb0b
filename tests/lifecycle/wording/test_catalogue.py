"""The catalogue and the source agree, and no error that can reach a page is bare English."""

import ast
import re
from functools import cache
from itertools import chain

from handlers.web.console.phrases import _CODED
from lifecycle.wording import catalogue
from lifecycle.wording.catalogue import pieces
from tests.support.paths import ROOT

SECTIONS = {key.rpartition(".")[0] for key in catalogue()}
STYLES = {"", "yen", "month", "day", "stored", *SECTIONS}
# Only a program, or a person with a shell, is told the errors of these. Any other file is checked.
NO_PAGE = (
    *("handlers/cli/", "handlers/jobs/", "handlers/maintenance/", "handlers/web/api/"),
    *("handlers/logs.py", "handlers/metrics_port.py", "handlers/settings.py"),
    *("handlers/web/edge.py", "handlers/web/server.py", "handlers/usecases/tokens.py"),
    *("handlers/usecases/webhooks.py", "lifecycle/interface/client.py", "lifecycle/store/"),
    *("lifecycle/interface/messages.py", "handlers/streams/jobs.py"),
    *("projections/audit/rebuilding.py", "projections/audit/sealing.py"),
)
# English that a page only recognises: a library's, the log's default reasons, an earlier release's.
ONLY_READ = ("stored.msgspec.", "stored.log.", "stored.event.use_reason")
# A page never shows these errors' own text.
NOT_SHOWN = re.compile(r"(Value|Type|Key|Assertion|Runtime|Timeout|.*Unavailable)Error")


@cache
def sources(*suffixes):
    packages = (ROOT / name for name in ("lifecycle", "projections", "handlers"))
    paths = [path for root in packages for path in root.rglob("*") if path.suffix in suffixes]
    return {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in paths}


@cache
def calls():
    return [(name, call) for name, text in sources(".py").items() for call in calls_in(text)]


def calls_in(source):
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]


def called(call):
    return getattr(call.func, "id", None) or getattr(call.func, "attr", "")


def blanks(template):
    return {name for _, name, _ in pieces(template) if name}


def is_bare_english(call):
    """Whether this makes an error, or a journalled problem, from words written in the code."""
    name = called(call)
    if NOT_SHOWN.fullmatch(name) or not re.fullmatch(r"\w+Error|refusal|refuse", name):
        return False
    given = (arg for arg in call.args if not isinstance(arg, ast.Call))
    texts = (node for arg in given for node in ast.walk(arg) if isinstance(node, ast.Constant))
    return any(re.search("[a-z]{2,} | [a-z]{2,}", str(text.value)) for text in texts)


def test_japanese_needs_no_shell_and_no_value_that_english_lacks():
    assert len(catalogue()) > 1000
    for key, (english, japanese) in catalogue().items():
        assert blanks(japanese) <= blanks(english), key
        assert not re.search("--[a-z]|`lifecycle", japanese), key
        for _, _, style in pieces(english) + pieces(japanese):
            assert style in STYLES or re.fullmatch(r"\+?,?d?|0\dX?|\.\d[f%]", style), key


def test_each_sentence_in_the_code_has_its_key_and_fills_its_blanks():
    made = [
        (f"{name}:{call.lineno}", call.args[0].value, {given.arg for given in call.keywords})
        for name, call in calls()
        if called(call) == "Sentence" and isinstance(call.args[0], ast.Constant)
    ]

    assert len(made) > 200
    for place, key, given in made:
        assert key in catalogue(), place
        assert None in given or blanks(catalogue()[key].en) <= given, place


def test_each_key_that_a_template_asks_for_exists():
    asked = re.findall(r"""\bt\(["']([\w.-]+)["'][,)]""", "".join(sources(".html").values()))

    assert len(asked) > 200
    assert set(asked) - catalogue().keys() == set()


def test_each_key_is_used():
    """A key is written out whole, or is put together from its start and a word of the source."""
    text = "".join(sources(".py", ".html").values())
    tariffs = "".join(path.read_text("utf-8") for path in ROOT.glob("lifecycle/tariffs/*/*.toml"))
    whole = set(re.findall(r"""["']([\w.-]+)["']""", text))
    endings = set(re.findall(r"""(?:~ ["']|f"\{\w+\})([._]\w+)["']""", text))
    whole |= {key + ending for key in whole for ending in endings}
    words = {*re.findall("[a-z]+", text), *re.findall(r"[\w-]+", text + tariffs)}
    labelled = {*re.findall(r"""label\(["'](\w+)""", text), *chain(*_CODED.values())}
    labelled |= {style for _, ja in catalogue().values() for _, _, style in pieces(ja)} - {"stored"}
    starts = {f"{section}." for section in labelled}
    starts |= set(re.findall(r"""["']([\w.]+[._])(?:\{|["'] *~)""", text))

    def is_used(key):
        key = key.removeprefix("explain.")
        rests = (key.removeprefix(start) for start in starts if key.startswith(start))
        return key in whole or any(
            rest in words or set(re.split("[._]", rest)) <= words for rest in rests
        )

    assert not is_used("refused.no_such_key")
    assert not is_used("status.xyzzy")
    assert [key for key in catalogue() if not (is_used(key) or key.startswith(ONLY_READ))] == []


def test_no_error_that_can_reach_a_page_is_bare_english():
    planted = 'RefusedError(f"no bill {x}"), refusal("a", "is bad"), RefusedError(Sentence("a.b"))'
    assert list(map(is_bare_english, calls_in(planted))) == [True, True, False, False]
    assert [start for start in NO_PAGE if not (ROOT / start).exists()] == []

    checked = [(name, call) for name, call in calls() if not name.startswith(NO_PAGE)]
    assert sum(called(call).endswith("Error") for _, call in checked) > 80
    assert [f"{name}:{call.lineno}" for name, call in checked if is_bare_english(call)] == []
