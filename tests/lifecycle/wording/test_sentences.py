import pickle
from datetime import date

import pytest

from lifecycle.errors import InvalidEventError
from lifecycle.wording import Sentence, catalogue
from lifecycle.wording.catalogue import Phrase, pieces, read_phrases
from lifecycle.wording.stored import recognise


def test_files_share_a_section_but_not_a_key(tmp_path):
    for name, key in ("a", "one"), ("b", "two"), ("c", "one"):
        (tmp_path / f"{name}.toml").write_text(f'[s.t]\n{key} = ["x", "y"]')
    a, b, c = sorted(tmp_path.iterdir())

    assert list(read_phrases([a, b])) == ["s.t.one", "s.t.two"]
    with pytest.raises(ValueError, match=r"c\.toml: s\.t\.one is already"):
        read_phrases([a, b, c])


def test_each_language_words_the_values_in_its_own_way(monkeypatch):
    english = "{p} {m} {d} {n:,} {f} {why} {text}"
    japanese = "{p:plan} {m:month} {d:day} {n:yen} {f:field} {why} {text}"
    monkeypatch.setitem(catalogue(), "a.b", Phrase(english, japanese))
    values = {"p": "general", "m": "2025-06", "d": date(2025, 6, 1), "n": -1200, "text": "{x}"}
    sentence = Sentence("a.b", f=["plan", "new"], why=Sentence("status.held"), **values)

    assert str(sentence) == "general 2025-06 2025-06-01 -1,200 plan, new Held {x}"
    assert (
        sentence.worded("ja") == "一般プラン 2025年6月 2025年6月1日 −1,200円 プラン、new 保留 {x}"
    )


def test_an_error_reads_as_english_and_keeps_its_sentence():
    sentence = Sentence("unit.revision", n=2)
    error = pickle.loads(pickle.dumps(InvalidEventError(sentence, "bill")))

    assert (error.args, error.sentence, error.field) == (("Revision 2",), sentence, "bill")


def test_stored_english_is_recognised_as_the_sentence_that_made_it():
    samples = {"stored": "routine", "month": "2025-06", "day": date(2025, 6, 1), "yen": 1200}
    stored = {key: phrase for key, phrase in catalogue().items() if key.startswith("stored.")}
    assert len(stored) > 80
    for key, (english, japanese) in stored.items():
        values = {name: 1200 if style else "x" for _, name, style in pieces(english) if name}
        values |= {name: samples[style] for _, name, style in pieces(japanese) if style in samples}
        assert recognise(str(Sentence(key, **values))) == (key, values)
    assert recognise("there is no contract C-1") is None
