"""What the headers of other people's tables are likely to mean."""

import re
from collections.abc import Iterable, Sequence

from meshplan.readers.columns import plain
from meshplan.readers.quantities import tidy

# A word for the east-west axis and its mate. `long` and `lat` serve most of Europe.
_AXES = (
    ("longitude", "latitude"), ("long", "lat"), ("lng", "lat"), ("lon", "lat"),
    ("easting", "northing"), ("east", "north"), ("x", "y"), ("rechts", "hoch"),
    ("laenge", "breite"), ("länge", "breite"), ("längen", "breiten"), ("laengen", "breiten"),
    ("lengte", "breedte"), ("ost", "nord"), ("öst", "nord"), ("øst", "nord"), ("oest", "nord"),
    ("este", "norte"), ("est", "nord"), ("itä", "pohjois"), ("pituus", "leveys"),
    ("długość", "szerokość"), ("dlugosc", "szerokosc"), ("boylam", "enlem"),
    ("долгота", "широта"), ("경도", "위도"), ("経度", "緯度"), ("经度", "纬度"), ("經度", "緯度"),
)  # fmt: skip
# What a coordinate's header may add and still be the position of the row itself.
_OF_THE_ROW = re.compile(
    r"(?:[ck]o+r+d[a-z]*|coordonnées?|point|pos(?:ition)?|loc(?:ation)?|geo[a-z]*|gps|gis|map|utm|"
    r"wgs|etrs|nad|osgb|os|rd|sp|stateplane|lambert|dec(?:imal)?|deg(?:rees)?|dd|dms|grad|graad|"
    r"aste|wert|itud|itudine|site|pole|asset|ft|좌표|座標|坐标|[lmst]|\d)*"
)
_SHAPE_NAMES = re.compile(
    r"(?:the|wkb)?geom(?:etry)?|shape|wkt|point|geo(?:point(?:2d)?|shape|location|reference)|"
    r"location\d?|coordinates?|coords?|position|latlo?ng?"
)
_HEIGHT = re.compile(
    r"heigh?t?|hgh?t|hauteur|höhe|hoehe|altura|altezza|hoogte|korkeus|höjd|hojd|højde|høyde|"
    r"wysoko[sś][cć]|v[yý][sš]ka|высота|높이|高さ|高度|(?:^|(?<=pole)|(?<=_))ht(?=_|(?:ft)?$)|\bagl"
)
# What a height's header may add and still be from the ground to where a radio could go.
_OF_THE_POLE = re.compile(
    r"(?:pole|mast|col(?:umn)?|post|street|light(?:ing)?|lamp|luminaire|lantern|fixture|"
    r"mount(?:ing)?|mtg|struct(?:ure)?|support|tower|antenna|ant|site|asset|unit|nominal|total|"
    r"overall|actual|desc(?:ription)?|value|agl|above|the|ground|level|of|in|m[aâ]t|feu|foyer|"
    r"poteau|poste|palo|columna|soporte|montaje|lichtpunkt|lichtpunt|lichtmast|leuchten?|stolpe?|"
    r"pylv[aä]+[sn]|опоры|설치|d[eu]l?|met(?:er|re)s?|[dcm]?m|ft|feet|inch(?:es)?|pieds|pies|\d)*"
)
_NOT_ABOVE_GROUND = re.compile(
    r"sea_?level|elev|ellip|geoid|ortho|gps|gnss|datum|accura|source|(?:uom|units?)$|"
    r"(?:^|_)(?:sea|a?m?sl|aod|ngf|nap|nhn|ü?nn|ahd|navd\d*)(?:_|$)"
)
_UNITS = {
    "ft": r"ft|feet|foot|pieds|pies|fuss", "cm": r"cm|[cz]entimet(?:er|re)s?",
    "mm": r"mm|millimet(?:er|re)s?", "dm": r"dm|de[cz]imet(?:er|re)s?",
    "m": r"m|mtrs?|met(?:er|re)s?", "in": r"in$|inch(?:es)?",
}  # fmt: skip
# From those that crews know a pole by to those that a database gave it.
_ASSET_IDS = (
    r"(?:pole|mast|column|structure|tower)(?:id|no|nr|num|number|tag|ref)",
    r"(?:facility|asset|unit|(?:street)?light|lamp|feature)(?:id|no|nr|num|number|tag|ref)",
    r"(?:object|global|gis|unique|osm|[fgo])id",
)


def words_of(name: str) -> str:
    """`PoleHeight (ft)` is `pole_height_ft`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(name))
    return "_".join(re.findall(r"[^\W_]+", spaced.casefold()))


def coordinate_pairs(names: Iterable[str]) -> list[tuple[str, str, bool]]:
    """Columns that differ only in the axis, such as `XCOORD` and `YCOORD`, east first.

    With each pair comes whether its names say that it is the row's own position, which those of
    `DistrictLon` and `DistrictLat` do not. Such pairs come first.
    """
    by_plain = {plain(name): name for name in reversed(list(names))}
    pairs: dict[tuple[str, str], bool] = {}
    for word, name in reversed(by_plain.items()):
        for east, north in (*_AXES, ("e", "n")):
            for match in re.finditer(east, word):
                before, after = word[: match.start()], word[match.end() :]
                own = bool(_OF_THE_ROW.fullmatch(before) and _OF_THE_ROW.fullmatch(after))
                if (mate := by_plain.get(before + north + after)) and (own or east != "e"):
                    pairs[name, mate] = own or pairs.get((name, mate), False)
    return sorted(((*pair, own) for pair, own in pairs.items()), key=lambda it: not it[2])


def angle_parts(degrees: str, names: Iterable[str]) -> list[str]:
    """The columns of minutes, seconds and hemisphere that go with `LAT_DEGREES`, if any."""
    by_plain, stem = {plain(name): name for name in names}, plain(degrees)
    stem = re.sub(r"(?:deg(?:rees?)?|d)$", "", stem)
    endings = (("minutes", "min", "m"), ("seconds", "sec", "s"), ("direction", "dir", "hemisphere"))
    found = [next((by_plain[stem + e] for e in it if stem + e in by_plain), "") for it in endings]
    return list(filter(None, found)) if found[0] and found[1] else []


def height_columns(names: Iterable[str]) -> tuple[list[str], list[str]]:
    """Those that name a pole's height, and those that name some other height above the ground."""
    sure: list[str] = []
    unsure: list[str] = []
    for name in names:
        words = words_of(name)
        if _HEIGHT.search(words) and not _NOT_ABOVE_GROUND.search(words):
            rest = _HEIGHT.sub("", words).replace("_", "")
            own = _OF_THE_POLE.fullmatch(rest) and ("ground" not in rest or "above" in rest)
            (sure if own else unsure).append(name)
    return sure, unsure


def unit_column(names: Sequence[str], header: str) -> str | None:
    """A column such as `HEIGHT_UOM`, which says each row's unit in the column `header`."""
    stems = [re.escape(plain(header))]
    # Beside a converted `height_m`, it is about the column that was converted.
    if not unit_in(header) or all(map(unit_in, height_columns(names)[0])):
        stems.append("(?:pole)?(?:height|hgt|ht)")
    wanted = (re.compile(rf"{stem}(?:units?|uom)") for stem in stems)
    return next((name for it in wanted for name in names if it.fullmatch(plain(name))), None)


def unit_in(name: str) -> str | None:
    """The unit of length that a header, or a cell of a `unit_column`, states."""
    words = words_of(re.sub(r"[(\[]'[)\]]", " ft", tidy(name)))
    for unit, spelt in _UNITS.items():
        if re.search(rf"(?:^|_|ht|hgt)(?:in)?(?:{spelt})(?:_|$)", words):
            return unit
    return None


def asset_id_columns(names: Sequence[str]) -> list[str]:
    return [name for kind in _ASSET_IDS for name in names if re.fullmatch(kind, plain(name))]


def lookalikes(names: Sequence[str]) -> int:
    """How many of a line's cells look like the headers of a position or a height."""
    short = [name for name in names if len(name) < 60]
    shapes = sum(bool(_SHAPE_NAMES.fullmatch(plain(name))) for name in short)
    return 2 * (len(coordinate_pairs(short)) + shapes) + len(height_columns(short)[0])
