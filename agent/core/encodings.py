"""Finds how a text file is encoded."""

import codecs
import re
import unicodedata
from collections.abc import Collection

FALLBACK = "plantwatch-cp1252"
"""An error handler, for a file that begins as plain ASCII and turns out not to be UTF-8."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(rb"[\x02-\x08\x0e-\x1a]")
"""Not those that some exports separate fields with."""
_LATIN = ("cp1252", "cp1250", "cp1257", "cp1254", "cp850", "mac_roman")
_OTHER_SCRIPTS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp866", "cp932", "gbk", "cp949", "cp950")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(FALLBACK, _as_cp1252)


def find_encoding(sample: bytes, configured: str | None, names: Collection[str]) -> tuple[str, bool] | None:
    """The encoding, and whether it is a guess; None if this is not text. `names` are expected in it."""
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding, False
    if configured is not None:
        return configured, False
    if sample.rstrip(b"\0").count(0) > len(sample) / 100 + 1 or (sample and not sample.strip(b"\0")):
        even, odd = sample[::2].count(0), sample[1::2].count(0)
        if max(even, odd) < len(sample) / 4 or min(even, odd) > len(sample) / 20:
            return None
        return "utf-16-be" if even > odd else "utf-16-le", False
    if len(_CONTROLS.findall(sample)) > len(sample) / 20 + 1:
        return None
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    spoiled = text.count("\N{REPLACEMENT CHARACTER}")
    # A stray byte among good characters does not make it another encoding.
    return _code_page(sample, names) if 3 * spoiled > len(re.findall(r"[^\0-\x7f]", text)) else ("utf-8", False)


def _code_page(sample: bytes, names: Collection[str]) -> tuple[str, bool]:
    unusual = b"\n".join(dict.fromkeys(re.findall(rb"[^\n\r,;\t]*[\x80-\xff][^\n\r,;\t]*", sample[: 2**16]) or [b""]))
    foreign = [unicodedata.normalize("NFC", name).casefold() for name in names if not name.isascii()][:100]

    def found(page: str) -> int:
        text = sample.decode(page, "replace").casefold()
        return sum(name in text for name in foreign)

    if foreign and found(best := max((*_LATIN, *_OTHER_SCRIPTS), key=found)):
        return best, False
    # Accents come singly. Whole words of high bytes are another script.
    if not re.search(rb"[\x80-\xff]{4}", unusual):
        return "cp1252", True
    words = re.findall(r"[^\0-\x7f]+", unusual.decode("cp1251", "replace"))
    if sum(word.isalpha() and (word[1:].islower() or word.isupper()) for word in words) > 0.7 * len(words):
        return "cp1251", True
    from charset_normalizer import from_bytes

    guess = from_bytes(unusual, cp_isolation=list(_OTHER_SCRIPTS)).best()
    return guess.encoding if guess else "cp1251", True
