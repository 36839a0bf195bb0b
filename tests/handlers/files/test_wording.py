import re
from pathlib import Path

import pytest

import handlers.files
from handlers.files import read_codes
from lifecycle.errors import LifecycleError
from lifecycle.wording.catalogue import read_phrases
from tests.handlers.files.support import HEADER, read, read_path, saved, workbook
from tests.support.paths import ROOT


def phrases():
    return read_phrases([ROOT / "lifecycle/wording/words/files.toml"])


def test_the_code_and_the_book_have_the_same_messages():
    folder = Path(handlers.files.__file__).parent
    paths = [*folder.rglob("*.py"), *folder.parent.glob("usecases/publishing/*.py")]
    sections = "|".join({key.partition(".")[0] for key in phrases()} - {"join"})
    source = "".join(path.read_text("utf-8") for path in paths)
    used = set(re.findall(rf'"((?:{sections})\.\w+)"', source))
    assert used == {key for key in phrases() if not key.startswith("join.")}


def test_a_bad_cell_is_placed_and_explained_in_japanese(tmp_path):
    rows = [[*HEADER.split(","), "担当"], ["C-1", "{0}", None, "x"]]
    result = read_path(workbook(tmp_path, {"6月": rows}), language="ja")
    assert result.errors == [
        "f シート「6月」 2行目: B列（検針日）の「{0}」は年を含む日付ではありません。"
        "2025/6/10や令和7年6月10日のように、年から省略せずに書いてください"
        " | C列（指示数）が空です。検針には必須のため、入力してください"
    ]
    assert result.warnings == ["f シート「6月」 1行目：次の列は使いません：「担当」"]


def test_a_whole_file_and_a_gift_code_are_refused_in_japanese(tmp_path):
    with pytest.raises(LifecycleError, match=r"^f 1行目：.*解約であれば理由の列が必要です"):
        read(tmp_path, "契約番号,解約日,指示数\n1,2025/6/10,5", language="ja")
    (row,) = read_codes(saved(tmp_path, "code\nあ"), name="f", warn=pytest.fail, language="ja")
    assert (row.place, row.error[:13]) == ("f 2行目", "ギフトコードではありません")
