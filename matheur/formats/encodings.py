"""Which encoding a file is in: the one that it marks, UTF-8, the one that was named, or a guess."""

import codecs
import re
from contextlib import suppress

from matheur.errors import InputError, warn

REMEDY = 'save it as UTF-8, or for a case\'s table name its code page under [tables], as encoding = "cp1250"'
# The mark of little-endian UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What spreadsheets save in. A few names are too little text to tell rarer code pages from these.
_CODE_PAGES = {
    **{f"cp{number}": f"Windows-{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)},
    **{"cp932": "Shift-JIS", "gb18030": "GB 18030", "cp949": "EUC-KR", "cp950": "Big5"},
}
_LETTERS = "À-ÖØ-öø-ÿŠšŽžŒœ"
# In Western text, accents stand among plain letters, and signs such as € and ³ stand outside words.
_NOT_WESTERN = re.compile(
    rf"[{_LETTERS}]{{3}}|(?<![A-Za-z{_LETTERS}])[{_LETTERS}]{{2}}(?![A-Za-z])|[ƒ†‡ˆ˜Ÿ¤¦¨¬¯¸\ufffd]"
    rf"|[£¥¹³¼½¾±§©®¶¿‰‹›„‚][{_LETTERS}]|[A-Za-z{_LETTERS}][£¥¹³¼½¾±§©®¶¿‰‹›„‚][A-Za-z]"
)
_CENTRAL = re.compile(r"[ -~ąćęłńóśźż]*", re.IGNORECASE)


def encoding_of(content: bytes, place: object, named: str | None) -> str:
    """A case's files come from many hands, so one in UTF-8 is read as such whatever code page is `named`."""
    try:
        if named is not None:
            "a".encode(named)
    except (LookupError, ValueError):
        raise InputError(f"{place}: unknown encoding {named!r}; try 'utf-8' or 'cp1252'") from None
    if marked := _marked(content):
        return marked
    if content.isascii():
        return named if named and _reads(b"a,1", named) == "a,1" else "utf-8"
    if (text := _reads(content, "utf-8")) is not None:
        # Two bytes of an East Asian code page are now and then a letter of UTF-8 by chance.
        other = _reads(content, named) if named else None
        by_chance = other is not None and len(other) == len(text) and not re.search("[À-ÿА-я]", text)
        return named if named and by_chance else "utf-8"
    return named or _guessed(content, place)


def _reads(content: bytes, encoding: str) -> str | None:
    with suppress(UnicodeError):
        return content.decode(encoding)
    return None


def _marked(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each Latin letter and digit.
    even, odd = content[:400:2], content[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None


def _guessed(content: bytes, place: object) -> str:
    from charset_normalizer import from_bytes  # slow to import

    if b"\0" in content:
        return "utf-8"
    lines = content.splitlines()
    affected = [number for number, line in enumerate(lines) if not line.isascii()]
    words = b" ".join(w for n in affected[:200] for w in re.split(rb'[,;\t"]', lines[n]) if not w.isascii())
    western = _reads(content, "cp1252") is not None
    guess = "cp1252" if western else None
    if not western or _NOT_WESTERN.search(words.decode("cp1252")):
        matches = from_bytes(b" ".join([words] * (1 + 200 // len(words))), cp_isolation=list(_CODE_PAGES))
        guess = next((m.encoding for m in matches if _reads(content, m.encoding) is not None), guess)
        # Polish names are valid in the Western code page too, as signs within words.
        if guess == "cp1252" and _CENTRAL.fullmatch(words.decode("cp1250", "replace")):
            guess = "cp1250"
    if guess is None:
        return "utf-8"
    line = lines[affected[0]].decode(guess, "replace")
    start = next((n for n, letter in enumerate(line) if not letter.isascii()), 0)
    warn(
        f"{place}: not UTF-8, so read as {_CODE_PAGES.get(guess, guess)}; if "
        f"{line[max(0, start - 12) : start + 12]!r} in line {affected[0] + 1} looks wrong, {REMEDY}"
    )
    return guess
