"""What a layer holds, from its name or from the user's word for it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

from meshplan.core.errors import InputError, some

# The first that matches wins: A-FLOR-FURN is furniture, and S-STEM-WALL is under the floor.
# Names are in lower case, without accents, and with a space for each mark between words.
_WORDS = (
    ("client", r"client"),
    ("obstacle", r"obstacle|cabinet|shel[fv]|(?<![bt])(?<!cable )rack|schrank"),
    ("column", r"column(?! ?lines?\b)|cols\b|pillar|stutze|poteau|pilar|pilastr|\bkolom|колонн|柱"),
    ("partition", r"partition|\bprht\b|cloison|tabique|tramezz|перегород"),
    (
        "furniture",
        r"furn|desk|chair|\btables?\b|sofa|couch|\bbench|\bbeds?\b|\bcase(work)?\b|fixt|\bp?fix\b|sanit|\bsanr\b"
        r"|toilet|applian|mobel|moebel|mobili|meub|mueble|arred|\bmoveis|kaluste|meble"
        r"|moblier|einrichtung|мебел|家具|洁具|가구",
    ),
    (
        "ignore",
        r"anno|(?<!con)text(?!ur|il)|dim|grid|title|label|defpoints|\bttlb\b|\biden\b|\btags?\b|\bnotes?\b|legend"
        r"|room ?(name|num|no\b)|footer|footing|founda|fndn|\bstem\b|fundament|fondation|cimenta"
        r"|\bdemo(l|\b)|\blite\b|roof ?outline|bemass|\bcot(e|a|ation)s?\b|размер|标注|轴线"
        r"|abbruch|abriss|masskette|демонтаж|拆除|拆墙",
    ),
    (
        "other",  # Named after a wall, but no wall of this floor.
        r"(garden|retaining|landscape|fence) ?wall|^[cl] (site )?wall|garten ?mauer|stutz ?mauer"
        r"|soutenement|contencion|围墙|挡土墙|wand ?(leucht|lamp)"
        r"|wall ?(light(ing)?|lamp|outlet|socket)s?\b|walls? (above|ovhd|cntr)\b",
    ),
    (
        "wall",
        r"wall|wand|waende|mauer|\bmur(s|o|os|i|e|en|ature?|atura)?\b|pared|\bparet[ei]|alvenaria"
        r"|\bmuur|seina|\bvagg|\bvegg|\bvaeg|scian|\bsten[ay]\b|\bzdi\b|duvar|\bfal(ak)?\b"
        r"|masonry|brickwork|blockwork|trockenbau|maconnerie|cerramiento"
        r"|стен|стін|τοιχ|墙|牆|壁|벽|جدار|جدران|קיר",
    ),
    (
        "door",
        r"(?<!in)(?<!out)door|opening|\btue?r(en)?\b|\bport[ea]s?\b|puerta|\bdeur|\bov(i|et)\b"
        r"|\bdorr|drzwi|dvere|\bkapi|двер|门|門|扉|ドア|建具|창호",
    ),
    (
        "window",
        r"window|glaz|glass|fenster|fenetre|ventana|finestr|janela|\bra(am|men)\b|ikkun|fonster"
        r"|vindu|\bokn[ao]|pencere|окн|窗|窓",
    ),
    ("room", r"room|outline"),
    (
        "other",
        r"roof|ceil|clng|beam|header|joist|slab|light|elec|power|hvac|plumb|\belev(ation)?s?\b"
        r"|section|\bsect\b|\bax[ie]s\b|border|viewport|landsc|topo|achse|\bejes?\b|\bdach"
        r"|rahmen|cartouche|图框",
    ),
)


@dataclass(frozen=True)
class Layer:
    """Attributes:
    role: one of the names above, or "" if the layer's name says nothing.
    height, realisation: as its name gives them.
    told: the user gave its role.
    """

    role: str
    height: str | None
    realisation: str | None
    told: bool


class Layers(dict[str, Layer]):
    """By name, every layer that has been asked about. `told` is `indoor.layers`."""

    def __init__(self, told: Mapping[str, str]) -> None:
        super().__init__()
        self.told = told

    def __missing__(self, name: str) -> Layer:
        # A name in full beats a pattern, and a later pattern an earlier one.
        matches = [pattern for pattern in self.told if _matches(name, pattern)]
        matches.sort(key=lambda pattern: not set(pattern) & set("*?"))
        told, own = self.told[matches[-1]].lower() if matches else "", _own_name(name).lower()
        words = f"{told} {own}"
        height = re.search(r"(?<![a-z])h(\d+(?:[.,]\d+)?(?:cm|m)?)(?![a-z\d])", words)
        realisation = re.search(r"(?<![a-z])r(\d+)(?![a-z\d])", words)
        role = told.split()[0] if told else role_of(own)
        self[name] = Layer(role, height and height[1], realisation and realisation[1], bool(told))
        return self[name]

    def check_told(self, where: str) -> None:
        for pattern in self.told:
            if not any(_matches(name, pattern) for name in self):
                raise InputError(
                    f"{where}: nothing is drawn on a layer {pattern!r}, which indoor.layers names. "
                    f"Its layers are {listed(self, 40)}."
                )


def role_of(name: str) -> str:
    """Of a layer or a block."""
    letters = unicodedata.normalize("NFKD", name.casefold().replace("ı", "i"))  # noqa: RUF001
    bare = "".join(letter for letter in letters if not "\u0300" <= letter <= "\u036f")
    words = re.sub(r"[\W\d_]+", " ", unicodedata.normalize("NFC", bare))
    return next((role for role, pattern in _WORDS if re.search(pattern, words)), "")


def listed(names: Iterable[str], most: int = 5) -> str:
    return some(sorted({_own_name(name) for name in names}), most)


def _own_name(name: str) -> str:
    """Without the external reference that it came from, and with old files' escapes spelled out."""
    name = re.sub(r"\\U\+([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), name)
    return re.split(r"\$\d+\$|\|", name)[-1]


def _matches(name: str, pattern: str) -> bool:
    pattern = pattern.casefold().replace("[", "[[]")
    return any(fnmatchcase(each.casefold(), pattern) for each in (name, _own_name(name)))
