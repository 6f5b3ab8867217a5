"""Lengths, levels and numbers as people type them. What cannot be read comes back as NaN."""

import math
import re
import unicodedata
from functools import lru_cache

_FOOT_M, _INCH_M = 0.3048, 0.0254
UNITS_M = {"m": 1.0, "ft": _FOOT_M}
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?"
_FEET = r"(?:'|ft\.?|feet|foot)"
_METRIC = re.compile(rf"({_NUMBER}) ?(m|meters?|metres?|[dcm]m|in|inch(?:es)?)?\.?")
_SMALL_UNITS_M = {"dm": 0.1, "cm": 0.01, "mm": 0.001, "in": _INCH_M}
# With a decimal mark, these would be lower than a kerb.
_THOUSANDS = re.compile(r"[1-9][.,]\d{3} ?cm|[1-9]\d?[.,]\d{3} ?mm")
_IMPERIAL = re.compile(
    rf"({_NUMBER}) ?{_FEET}(?:[ -]*(\d+(?:[.,]\d+)?) ?(?:\"|''|in\.?|inch(?:es)?)?)?"
)
# A dash between lengths, but not that of 7'-4" or 1e-3.
_RANGE = re.compile(
    rf"(?:(?<=[\dm\"])|(?<=ft|et)(?=.*{_FEET})|(?<=')(?=.*\d')) ?(?:[-–]|to) ?(?=\d)"
)
_UNIT = re.compile(rf"(?:{_FEET}|[dcm]m|in)$")
_ANGLE = re.compile(
    r"([nsew+-]?) ?([\d.,]+) ?[°o:d ]? ?"
    r"(?:([\d.,]+) ?[': ]? ?(?:([\d.,]+) ?(?:\"|'')?)?)? ?([nsew]?)"
)
_DASHED = re.compile(r"(?<=\d)[-–_](?=\d)")  # `73-59-22.3 W`, as the FCC and the FAA write it.
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?) ?([nsew])")  # `0735922.3W`.
_BLANK = re.compile(
    r"[-–—?._/*]*|[<(\[]?(?:#?n ?[/.\\]? ?[adk]\.?|nan|nat|nil|none|null|\\n|blank|empty|missing|"
    r"unk|unknown|undefined|unspecified|unassigned|tb[acd]|no (?:data|value|info(?:rmation)?)|"
    r"not (?:applicable|available|known|recorded|specified|set|given|provided|surveyed)|"
    r"k\.? ?a\.?|unbekannt|onbekend|inconnue?|non renseignée?|nc|s/?d|sin datos?|desconocid[oa])"
    r"[>)\]]?"
)
_LOOKALIKES = str.maketrans({"−": "-", "’": "'", "′": "'", "”": '"', "“": '"'})


def tidy(value: object) -> str:
    """A value as text, with one kind of space, digit and minus sign."""
    text = unicodedata.normalize("NFKC", str(value)).translate(_LOOKALIKES)
    return " ".join(text.replace("\u200b", "").split())


def is_blank(cell: str) -> bool:
    """`n/a`, `<Null>`, `unknown`, `-` and the like."""
    return len(cell) < 20 and bool(_BLANK.fullmatch(cell.strip().lower()))


def length_m(value: object) -> float:
    """`12`, `12 m`, `4,85`, `40 ft` or `7'4"`. A list (`237;16`) or a range gives its largest."""
    return _length_m(str(value))


@lru_cache(maxsize=4096)  # A city repeats a few values, mostly the empty one.
def _length_m(text: str) -> float:
    parts = [part.strip() for part in _RANGE.sub(";", tidy(text).lower().lstrip("~")).split(";")]
    if unit := _UNIT.search(parts[-1]):  # In `30-40 ft` it is that of both.
        parts = [part + unit[0] if re.fullmatch(_NUMBER, part) else part for part in parts]
    lengths = [_one_length_m(part) for part in parts]
    return max((length for length in lengths if math.isfinite(length)), default=math.nan)


def level_count(value: object) -> float:
    """`4`, `3.5`, `7-7` or `2;5`; a list or a range gives its largest."""
    if str(value) == "":
        return math.nan
    text = re.sub(r" ?(floors?|levels?|storeys?|stories|story)$", "", tidy(value).lower())
    return length_m(text) if re.fullmatch(r"[\d.,; –-]+", text) else math.nan


def degrees(value: object, hemispheres: str) -> float:
    """`-33.5`, `33,5 S` or `33°30'00"S`. `hemispheres` is `ns` or `ew`, the positive one first."""
    text = tidy(value).lower().rstrip("° ")
    if re.fullmatch(_NUMBER, text):
        return number(text.replace(",", "."))
    packed = _PACKED.fullmatch(text)
    match = _ANGLE.fullmatch(" ".join(packed.groups()) if packed else _DASHED.sub(" ", text))
    if not match or len(side := match[1] + match[5]) > 1 or side not in f"+-{hemispheres}":
        return math.nan
    parts = [part for part in match.groups()[1:4] if part]
    if not all(part.isdecimal() for part in parts[:-1]) or not re.fullmatch(_NUMBER, parts[-1]):
        return math.nan
    if max(map(_decimal, parts[1:]), default=0) >= 60:
        return math.nan
    angle = sum(_decimal(part) / 60**place for place, part in enumerate(parts))
    return float(-angle if side in ("-", hemispheres[1]) else angle)


def _one_length_m(text: str) -> float:
    if match := _METRIC.fullmatch(text):
        digits = re.sub("[.,]", "", match[1]) if _THOUSANDS.match(text) else match[1]
        return _decimal(digits) * _SMALL_UNITS_M.get((match[2] or "")[:2], 1)
    if match := _IMPERIAL.fullmatch(text):
        return number(match[1]) * _FOOT_M + _decimal(match[2] or "0") * _INCH_M
    return math.nan


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


def number(value: object, decimal_comma: bool = False) -> float:
    """A number, perhaps with grouped thousands. `decimal_comma` settles `1,200` and `1.200`."""
    text = tidy(value).lower()
    text = re.sub(r"(?<=\d)[ '](?=\d{3}\b)", "", text)
    for group, point in ((".", ","), (",", ".")):
        grouped = re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}((?:\{group}\d{{3}})+)(\{point}\d*)?", text)
        if grouped and (grouped[2] or len(grouped[1]) > 4 or decimal_comma == (group == ".")):
            text = text.replace(group, "")
            break
    parsed = _decimal(text) if re.fullmatch(_NUMBER, text) else math.nan
    return parsed if math.isfinite(parsed) else math.nan
