"""Matching the names that a case asks for to a file's labels, and reading units from labels."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from sddp_hmm.common.tables.cells import fold, plain
from sddp_hmm.common.units import UnitError, parse_unit

_PER_SECOND = r"(?: ?/ ?|[ _]per[ _]|[ _]por[ _]|[ _]par[ _]|[ _.·])?(?:s|sec|seg|second|seconde|segundo)(?:\^?-1)?"
_UNITS = {
    "m3/s": rf"(?:m(?:\^|\*\*)?3|cubic met(?:er|re)s?){_PER_SECOND}|cms|cumecs?",
    "kcfs": r"kcfs",
    "ft3/s": rf"(?:ft\^?3|cubic f(?:ee|oo)t){_PER_SECOND}|cfs|cusecs?",
    "l/s": r"l ?/ ?s|lps|lit(?:er|re)s? per second",
    "ML/day": r"ml ?/ ?d(?:ay)?",
    "m3/day": r"m\^?3 ?/ ?d(?:ay)?",
    "m3/hour": r"m\^?3 ?/ ?h(?:r|our)?",
    "MAF": r"maf|million acre[-_ ]?f(?:ee)?t",
    "kaf": r"[kt]af|thousand acre[-_ ]?f(?:ee)?t",
    "acre-ft": r"ac(?:re)?[-_ .]?f(?:ee|oo)?t|af",
    "hm3": r"hm\^?3|(?-i:Mm)\^?3|mcm|(?:million|10\^?6) m\^?3",
    "km3": r"km\^?3|bcm",
    "m3": r"m\^?3",
    "km2": r"km\^?2",
    "m2": r"m\^?2",
    "acre": r"acres?",
    "ha": r"ha|hectares?",
    "ft": r"ft|feet",
    "mm": r"mm",
    "m": r"m|met(?:er|re)s|masl",
}
_ANY_UNIT = "|".join(f"(?P<u{index}>{pattern})" for index, pattern in enumerate(_UNITS.values()))
_PER_STEP = r"(?: ?/ ?|[ _]per[ _])(?:month|mo|week)"
_UNIT_AT_END = rf"(?i)(?:^|(?<=[\s_,(\[]))(?:{_ANY_UNIT})(?:{_PER_STEP})?[)\]]?$"
# In brackets these are likelier a bank, a state or a remark.
_NO_UNIT = re.compile(r"(?i)l|mg|cf|(?!thousand|million|billion|mega|giga)[a-z_ ]{4,}")
_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_SCALE = re.compile(r"(?i)(?:\b10+|\b1[, ]000|\b10\^?\d|\b1e\d|thousands?|millions?|billions?|mil)(?: of)?[\s_]*$")


def split_unit(label: str) -> tuple[str, str]:
    """A label's name and the unit that it ends with, if any: "Flow (cfs)" gives ("Flow", "ft3/s")."""
    label = plain(label)[:200]
    found = re.search(_UNIT_AT_END, label)
    name = _BRACKETS.sub("", label)
    if not found or not found.lastgroup:
        return name, _other_unit(label[len(name) :])
    before = label[: found.start()]
    # "1000 m3" is not m3, and "Gauge M" is not in metres.
    if _SCALE.search(before) or (found[0] in ("M", "Ha") and before.endswith(" ")):
        return name, _other_unit(label[len(name) :])
    unit = list(_UNITS)[int(found.lastgroup[1:])]
    return (before.rstrip(" _,([") if name == label else name), unit


def _other_unit(brackets: str) -> str:
    """Any other volume or flow that a case may name, such as "(GL)" or "(1000 m3/month)"."""
    text = re.sub(rf"(?i){_PER_STEP}$", "", brackets.strip(" ()[]"))
    if text and not _NO_UNIT.fullmatch(text):
        with suppress(UnitError):
            return parse_unit(text, "flow", "volume").name
    return ""


def _gauge_number(label: str) -> str:
    """A number without the zeros that spreadsheets drop from its front or add to its end."""
    found = re.fullmatch(r"(?i)(?:usgs[-_ :]*|x|')?0*(\d+)(?:\.0+)?", plain(label).strip())
    return found[1] if found else ""


def _squeezed(label: str) -> str:
    """A folded name without spaces, except between digits: "1.1" is not "11"."""
    return re.sub(r"(?<!\d) | (?!\d)", "", fold(label))


# From strict to loose. The first rule that finds a label decides.
_RULES: tuple[Callable[[str], str], ...] = (
    str.strip,
    lambda label: " ".join(label.casefold().split()),
    _squeezed,
    _gauge_number,
)


class Index:
    """Finds which of several things, each with several labels, a name stands for."""

    def __init__(self, labels: Sequence[Iterable[str]]) -> None:
        self._labels = [list(own) for own in labels]
        self._tables: dict[tuple[int, bool], dict[str, list[int]]] = {}

    def find(self, name: str) -> list[int]:
        """The best matches: none, one, or several if the name is ambiguous."""
        for bare in (False, True):
            for number, rule in enumerate(_RULES):
                if rule(name) and (found := self._table(number, bare).get(rule(name))):
                    return found
        return []

    def _table(self, rule: int, bare: bool) -> dict[str, list[int]]:
        if (rule, bare) not in self._tables:
            table = self._tables[rule, bare] = defaultdict(list)
            for position, labels in enumerate(self._labels):
                for key in {_RULES[rule](split_unit(label)[0] if bare else label) for label in labels}:
                    table[key].append(position)
        return self._tables[rule, bare]
