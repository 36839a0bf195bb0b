"""Which encoding a text file is in.

General detectors guess from statistics, which a file of two lines does not have. Offices here use
few encodings, so each is tried on the whole file, and the column names settle a tie.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

from handlers.files.faults import FileError, Report, at
from lifecycle.wording import Sentence

_CHUNK = 64 * 1024
_SAMPLE = 4096
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_WIDE = ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
# No "0": an ideographic space with its bytes swapped reads as one.
_STRUCTURE = re.compile(r'[1-9,;\t\r\n"-]')
_JAPANESE = re.compile("[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff9f]")
_USUAL_WORDS = re.compile("契約|番号|検針|指示|年月|料金|コード|プラン|備考|令和|日付")
# What CP932 makes of bytes that no Japanese text holds.
_NEVER_TEXT = re.compile("[\x80\uf8f0-\uf8f3]")
_ODD_KANA = re.compile("[｡-･]|(?<![ｳｶ-ﾄﾊ-ﾎ])ﾞ|(?<![ﾊ-ﾎ])ﾟ")
_BEYOND_ASCII = re.compile(rb"[A-Za-z]?[\x80-\xff][^\r\n]*")
# Signs that offices type, and accented letters inside Latin words.
_ORDINARY_IN_UTF8 = re.compile(
    "[\xa0¥×]|(?<=[Mm])[²³]|(?<=[A-Za-z])[À-ɏ]+|[À-ɏ]+(?=[A-Za-z])|(?<![^ ])[°±·§](?![^ ])"
)
_NON_ASCII = re.compile(r"[^\x00-\x7f]")


@dataclass(frozen=True)
class Decoding:
    """A codec and, if the file does not keep to it, the line where it first fails."""

    codec: str
    damaged_line: int | None = None

    @property
    def errors(self) -> str:
        return _errors(self.codec) if self.damaged_line is None else "surrogateescape"


def detect(file: BinaryIO, name: str, asked: str | None, warn: Report) -> Decoding:
    """Find a file's encoding. A byte-order mark outranks `asked`, which may be for other files."""
    file.seek(0)
    head = file.read(_SAMPLE)
    named = _codec_named(asked, head) if asked else None
    codec = _marked(head) or named or _wide(head)
    if codec:
        return Decoding(codec, _damaged_line(file, codec))
    damaged = _damaged_line(file, "utf-8")
    if damaged is None:
        return Decoding("iso2022_jp_ext" if _is_jis(file, head) else _utf8(file, head, name, warn))
    sample = _sample(file)
    if _is_mostly(sample, "utf-8"):
        return Decoding("utf-8", damaged)  # CP932 might accept it as nonsense
    if codec := _legacy(file, sample, name, warn):
        return Decoding(codec)
    # Systems that cut a name to a number of bytes leave half a character.
    likely = [codec for codec in ("cp932", "euc_jp") if _is_mostly(sample, codec)]
    codec = max(likely, key=lambda c: _likelihood(sample.decode(c, "replace")), default="utf-8")
    line = _damaged_line(file, codec)
    return Decoding(codec, line) if line else Decoding("utf-8", damaged)


def _utf8(file: BinaryIO, head: bytes, name: str, warn: Report) -> str:
    """Some pairs of half-width katakana in CP932 are also valid UTF-8: ﾅｼ is ż."""
    sample = _sample(file)
    text = _ORDINARY_IN_UTF8.sub("", sample.decode("utf-8", "ignore"))
    if text.isascii() or max(text) > "\u07ff" or _damaged_line(file, "cp932"):
        return "utf-8"
    if _NEVER_TEXT.search(sample.decode("cp932", "ignore")):
        return "utf-8"
    is_json = head.lstrip()[:1] in (b"{", b"[")
    codec = "utf-8" if is_json else "cp932"
    warn(at(name, "encoding.uncertain", codec=codec))
    return codec


def _is_mostly(sample: bytes, codec: str) -> bool:
    text = sample.decode(codec, "replace")
    return len(_JAPANESE.findall(text)) > 2 * text.count("\ufffd")


def _likelihood(text: str) -> tuple[int, int]:
    return len(_USUAL_WORDS.findall(text)), -_oddness(text)


def _marked(head: bytes) -> str | None:
    return next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), None)


def _codec_named(asked: str, head: bytes) -> str:
    try:
        codec = codecs.lookup("cp932" if asked.lower() == "windows-31j" else asked).name
        "a".encode(codec)  # refuses codecs such as base64, which are not for text
    except (LookupError, ValueError):
        raise FileError(Sentence("encoding.unknown", asked=repr(asked))) from None
    if codec in ("utf-16", "utf-32"):
        return _wide(head) or f"{codec}-le"
    # What Windows calls Shift_JIS is CP932, which adds 髙, ㈱ and Ⅲ.
    return {"shift_jis": "cp932", "utf-8-sig": "utf-8"}.get(codec, codec)


def _wide(head: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark: the one in which digits and separators survive."""
    if b"\0" not in head.rstrip(b"\0"):
        return None

    def structure(codec: str) -> int:
        text = head.decode(codec, "replace")
        return len(_STRUCTURE.findall(text)) - text.count("\0")

    best = max(_WIDE, key=structure)
    return best if structure(best) * 4 > len(_STRUCTURE.findall(head.decode("latin-1"))) else None


def _is_jis(file: BinaryIO, head: bytes) -> bool:
    return b"\x1b$B" in head and _damaged_line(file, "iso2022_jp_ext") is None


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    file.seek(0)
    return iter(partial(file.read, _CHUNK), b"")


def _damaged_line(file: BinaryIO, codec: str) -> int | None:
    decoder = codecs.getincrementaldecoder(codec)(_errors(codec))
    line = 1
    try:
        for chunk in _chunks(file):
            line += _line_ends(decoder.decode(chunk))
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + _line_ends(error.object[: error.start].decode(codec, "replace"))
    except UnicodeError:
        return line
    return None


def _line_ends(text: str) -> int:
    return text.count("\n") or text.count("\r")


def _legacy(file: BinaryIO, sample: bytes, name: str, warn: Report) -> str | None:
    texts = {
        codec: sample.decode(codec, "replace")
        for codec in ("cp932", "euc_jp", "euc_jis_2004")
        if _damaged_line(file, codec) is None
    }
    fits = [codec for codec, text in texts.items() if not _NEVER_TEXT.search(text)]
    if "euc_jp" in fits and "euc_jis_2004" in fits:
        fits.remove("euc_jis_2004")  # it would read Windows' 髙 as 郄
    if not fits:
        return None
    best = max(fits, key=lambda c: _likelihood(texts[c]))
    text = texts[best]
    rivals = "cp932" in fits and len(fits) > 1
    nonsense = _oddness(text) * 2 > len(_NON_ASCII.findall(text))
    if (rivals or nonsense) and not _USUAL_WORDS.search(text):
        warn(at(name, "encoding.uncertain", codec=best))
    return best


def _sample(file: BinaryIO) -> bytes:
    """The first stretches that are not ASCII, however far into the file they are."""
    sample = b""
    for chunk in _chunks(file):
        if not chunk.isascii():
            sample += b"\n".join(_BEYOND_ASCII.findall(chunk))
        if len(sample) >= _SAMPLE:
            break
    return sample[:_SAMPLE]


def _oddness(text: str) -> int:
    """How many characters look like the work of the wrong codec."""
    # Lead bytes from 0x99 are the rare kanji, and characters that CP932 lacks give b"".
    leads = [char.encode("cp932", "ignore") for char in _NON_ASCII.findall(text)]
    rare: int = sum(not code or (len(code) == 2 and code[0] >= 0x99) for code in leads)
    return rare + len(_ODD_KANA.findall(text))


def _errors(codec: str) -> str:
    return "lifecycle-windows-euc" if codec == "euc_jp" else "strict"


def _windows_euc(error: UnicodeError) -> tuple[str, int]:
    """Decode ㈱, Ⅲ or 髙 in EUC-JP, where Windows puts them at their CP932 row and cell."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    pair = error.object[error.start : error.start + 2]
    if len(pair) < 2 or pair[0] not in b"\xad\xf9\xfa\xfb\xfc" or not 0xA1 <= pair[1] <= 0xFE:
        raise error
    lead, trail = divmod((pair[0] - 0xA1) * 94 + pair[1] - 0xA1, 188)
    code = bytes([lead + (0x81 if lead < 31 else 0xC1), trail + (0x40 if trail < 63 else 0x41)])
    try:
        return code.decode("cp932"), error.start + 2
    except UnicodeDecodeError:
        raise error from None


codecs.register_error(_errors("euc_jp"), _windows_euc)
