"""The unit of money that a column's heading declares, as in "Revenue (kEUR)" or "sales_musd"."""

import re
import unicodedata
from typing import NamedTuple

_CODES = "usd|eur|gbp|chf|nok|sek|cad|aud|nzd|jpy|cny|inr|npr|pkr|idr|vnd|brl|clp|cop|mxn|ars|zar|kes|ghs|xof|xaf"
_SYMBOLS = {"€": "EUR", "£": "GBP", "$": ""}  # many currencies are dollars or pesos
_WORDS = {"thousand": 1e3, "million": 1e6, "billion": 1e9}
_SIZES = {"k": 1e3, "mm": 1e6, "mn": 1e6, "mio": 1e6, "m": 1e6, "bn": 1e9} | _WORDS
# Or a power of ten in figures: 000, 1,000,000, 10^6 or 1e6.
_SIZE = "|".join([*_SIZES, r"(?:10{0,2}[,.' ]?)?000(?:[,.' ]?000){0,2}", r"(?:10\^|1e)\d", "10[³⁶⁹]"])
_MONEY = re.compile(
    rf"(?i)(?<![a-z\d])(?:[x×]?({_SIZE})[s.]?(?: of)?[ _]?)?({_CODES}|[€£]|(?:us|r|c|a|nz)?\$)"
    rf"(?:[ _']?(?:[x×] ?)?({_SIZE})s?)?(?![a-z\d])"
)


class Money(NamedTuple):
    """So many of a currency, which is empty if it is not known."""

    currency: str
    multiple: float

    def __str__(self) -> str:
        words = {size: word for word, size in _WORDS.items()} | {1.0: ""}
        return f"{words.get(self.multiple, f'{self.multiple:,g}')} {self.currency}".strip()

    def contradicts(self, other: "Money") -> bool:
        return self.multiple != other.multiple or len({self.currency.upper(), other.currency.upper()} - {""}) > 1


def declared_money(heading: str) -> Money | None:
    """None if the heading names neither a currency nor a multiple."""
    found, word = _MONEY.search(heading), re.search("|".join(_WORDS), heading.lower())
    if not found:
        return Money("", _WORDS[word[0]]) if word else None
    size = found[1] or found[3] or (word[0] if word else "")
    return Money(_SYMBOLS.get(found[2][-1], found[2].upper()), _multiple(size.lower()))


def _multiple(size: str) -> float:
    if power := re.fullmatch(r"(?:10\^|1e)(\d)|10([³⁶⁹])", size):
        return 10.0 ** unicodedata.digit(power[1] or power[2])
    return _SIZES.get(size, 10.0 ** size.count("0"))
