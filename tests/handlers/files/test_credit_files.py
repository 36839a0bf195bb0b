"""Credits and cooling-offs in tables."""

import pytest

from tests.handlers.files.support import read

CREDIT = {"type": "credit", "contract": "C-1", "date": "2025-06-20", "amount": 1000}


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (
            "contract,date,amount,reason\nC-1,2025-06-20,1000,missed appointment",
            "missed appointment",
        ),
        ('契約番号,値引き日,値引き額,理由\nC-1,2025/6/20,"1,000円",転居', "転居"),
        ("種別,契約番号,日付,金額,理由\n値引き,C-1,2025/6/20,1000,おわび", "おわび"),
    ],
)
def test_a_credits_reason_is_any_words(tmp_path, table, reason):
    assert read(tmp_path, table).events == [CREDIT | {"reason": reason}]


def test_a_move_out_with_an_amount_is_never_taken_for_a_credit(tmp_path):
    (error,) = read(tmp_path, "契約番号,日付,理由,金額\nC-1,2025/6/20,転居,2400").errors
    assert "is a reason for a move-out" in error
    for header, more in (("解約日,理由,金額", ""), ("日付,理由,金額,指示数", ",1030")):
        (found,) = read(tmp_path, f"契約番号,{header}\nC-1,2025/6/20,転居,2400{more}").events
        assert found["type"] == "move_out"


def test_two_equal_credits_are_warned_of(tmp_path):
    (warning,) = read(
        tmp_path, "契約番号,日付,値引き額,理由\n" + "C-1,2025/6/20,1000,a\n" * 2
    ).warnings
    assert "is given once" in warning


@pytest.mark.parametrize("word", ["クーリング・オフ", "クーリングオフ", "ｸｰﾘﾝｸﾞｵﾌ", "cooling_off"])
def test_cooling_off_is_a_reason_for_a_move_out(tmp_path, word):
    (found,) = read(tmp_path, f"契約番号,解約日,解約理由\nC-1,2025/6/20,{word}").events
    assert found["reason"] == "cooling_off"
