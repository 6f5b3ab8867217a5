"""Lengths, levels and numbers as people type them. What cannot be read comes back as NaN."""

import math
import re
import unicodedata

_FOOT_M, _INCH_M = 0.3048, 0.0254
_NUMBER = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?"
_METRIC = re.compile(rf"({_NUMBER}) ?(m|meters?|metres?|cm)?\.?")
_IMPERIAL = re.compile(rf"({_NUMBER}) ?(?:'|ft\.?|feet|foot) ?(?:({_NUMBER}) ?(?:\"|''|in)?)?")
_RANGE = re.compile(r"(?<=[\dm]) ?[-–] ?(?=\d)")
_LOOKALIKES = str.maketrans({"−": "-", "’": "'", "′": "'", "”": '"', "“": '"'})


def tidy(value: object) -> str:
    """A value as text, with one kind of space, digit and minus sign."""
    text = unicodedata.normalize("NFKC", str(value)).translate(_LOOKALIKES)
    return " ".join(text.replace("\u200b", "").split())


def length_m(value: object) -> float:
    """`12`, `12 m`, `4,85`, `40 ft` or `7'4"`. A list (`237;16`) or a range gives its largest."""
    parts = _RANGE.sub(";", tidy(value).lower().lstrip("~")).split(";")
    lengths = [_one_length_m(part.strip()) for part in parts]
    return max((length for length in lengths if math.isfinite(length)), default=math.nan)


def level_count(value: object) -> float:
    """`4`, `3.5`, `7-7` or `2;5`; a list or a range gives its largest."""
    return length_m(value) if re.fullmatch(r"[\d.,; –-]+", tidy(value)) else math.nan


def _one_length_m(text: str) -> float:
    if match := _METRIC.fullmatch(text):
        return _decimal(match[1]) * (0.01 if match[2] == "cm" else 1)
    if match := _IMPERIAL.fullmatch(text):
        return _decimal(match[1]) * _FOOT_M + _decimal(match[2] or "0") * _INCH_M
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
