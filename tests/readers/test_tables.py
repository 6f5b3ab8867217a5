import csv
import io
import math
import random
import zipfile

import openpyxl
import pandas as pd
import pytest

import meshplan
from meshplan.core.notes import Notes
from meshplan.readers.files import read_settings
from meshplan.readers.quantities import degrees, length_m, level_count, number
from meshplan.readers.tables.rows import read_rows
from meshplan.readers.tables.sites import read_sites
from tests import cities

ROWS = [("007", 24.9412, 60.1705, 25.5, 1200.0), ("Töölö", -24.5, -60.25, 8.0, 0.125)]
HEADERS = [
    ("id", "ID", "Site ID", "Name"),
    ("lon", "Longitude", "lng", "Longitude (WGS 84)", "LONG [°]"),
    ("lat", "Latitude", "Latitude (decimal degrees)", " LAT "),
    ("height_m", "Height (m)", "Antenna height (m AGL)", "Height in metres"),
    ("cost", "Cost (€)", "Price", "Cost (SEK)"),
]


def read(path, notes=None):
    table = read_sites(path, "candidate", True, notes or Notes())
    return list(table[["id", "x", "y", "height_m", "cost"]].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("typed", "metres"),
    [
        ("12 m", 12), ("86m", 86), ("4,85", 4.85), ("40 ft", 12.192), ("7'4\"", 2.2352),
        ("237;16", 237), ("0", 0), ("7'-4\"", 2.2352), ("30-40 ft", 12.192), ("30'-40'", 12.192),
        ("30 ft - 40 ft", 12.192), ("7 ft-4 in", 2.2352), ("1,250 ft", 381), ("10 to 12", 12),
        ("7′4″", 2.2352), ("~9", 9), ("-3", -3), ("tall", math.nan), ("12 km", math.nan),
        ("", math.nan), ("inf", math.nan), ("1.2.3", math.nan),
    ],
)  # fmt: skip
def test_heights_as_typed(typed, metres):
    assert length_m(typed) == pytest.approx(metres, nan_ok=True)


def test_levels_and_angles_as_typed():
    assert [level_count(it) for it in ("3.5", "7-7", "2;5", "4 floors")] == [3.5, 7, 5, 4]
    assert math.isnan(level_count("12 m"))
    for typed in ("-33.51", "33,51 S", "S 33.51°", "33°30'36\"S", "-33 30 36", "33° 30.6′ S"):
        assert degrees(typed, "ns") == pytest.approx(-33.51)
    for typed in ("33.51 E", "-33.51 S", "33°61'", "33.5°30'", "", "north", "33.510.000"):
        assert math.isnan(degrees(typed, "ns"))


def test_any_length_survives_any_spelling_and_noise_never_raises():
    rng = random.Random(1)
    for _ in range(1500):
        feet, inches, gap = rng.randrange(1, 900), rng.randrange(12), rng.choice(["", " ", "\xa0"])
        value = round(rng.uniform(0.1, 900), rng.randrange(3))
        decimal = str(value).replace(".", rng.choice(".,"))
        typed, metres = rng.choice(
            [
                (decimal + gap + rng.choice(["", "m", "M", "metres", "meters"]), value),
                (decimal + gap + rng.choice(["ft", "FT", "feet", "'"]), value * 0.3048),
                (f"{feet}'{rng.choice(['', ' ', '-'])}{inches}\"", (12 * feet + inches) * 0.0254),
                (f"{decimal}{gap}{rng.choice(';-–')}{gap}{feet}", max(value, feet)),
            ]
        )
        assert length_m(f" {typed} ") == pytest.approx(metres), typed
        noise = "".join(rng.choices("0123456789.,;-'\" mfte+°ns٣²", k=rng.randrange(9)))
        for parsed in (length_m(noise), level_count(noise), number(noise), degrees(noise, "ns")):
            assert not math.isinf(parsed), noise


def test_any_spreadsheets_csv_gives_the_same_sites(tmp_path):
    rng = random.Random(2)
    for _ in range(60):
        separator, mark = rng.choice([",.", ",,", ";,", ";.", "\t,", "\t.", "|."])
        order = rng.sample(range(5), 5)
        out = io.StringIO()
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(
            out,
            delimiter=separator,
            quoting=quoting,
            lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        )
        writer.writerows(rng.choice([[], [["Sites, March"], []], [["Site", "Cost"], [""] * 5]]))
        writer.writerow([rng.choice(HEADERS[n]) for n in order])
        for name, *numbers in ROWS:
            cells = [name, *(f"{it:{rng.choice(['g', ',g'])}}" for it in numbers)]
            cells[1:] = [
                it.translate({44: "." if mark == "," else ",", 46: mark}) for it in cells[1:]
            ]
            writer.writerows([[cells[n] for n in order], *rng.choice([[], [[]], [[""] * 5]])])
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
        (tmp_path / "a.csv").write_bytes(out.getvalue().encode(encoding))
        assert read(tmp_path / "a.csv") == ROWS, out.getvalue()


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Улица Ленина, северная крыша", "cp1251"),
        ("東京駅の北口ビル", "cp932"),
        ("Ääkköset é", "cp1252"),
    ],
)
def test_a_code_page_is_guessed_and_told(tmp_path, name, encoding):
    (tmp_path / "a.csv").write_text(f"id;lon;lat;height\n{name};24,5;60,5;9\n", encoding)
    assert read(tmp_path / "a.csv", notes := Notes())[0][:4] == (name, 24.5, 60.5, 9)
    assert encoding in notes.warnings[0]


def test_one_stray_byte_does_not_spoil_utf8(tmp_path):
    text = "id,lon,lat,height,note\nTöölö,24,60,9,"
    (tmp_path / "a.csv").write_bytes(text.encode() + b"\x92\n")
    assert read(tmp_path / "a.csv")[0][0] == "Töölö"


def workbook(path, *rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes for the reader"])
    sheet = book.create_sheet("March")
    for row in (["BareMesh"], [], [None, *(names[1] for names in HEADERS)], *rows):
        sheet.append(row)
    sheet["B4"].number_format = "000"
    book.save(path)
    return path


def test_a_workbook_with_a_cover_sheet_a_title_and_a_padded_id(tmp_path):
    path = workbook(tmp_path / "a.xlsx", [None, 7, *ROWS[0][1:]], [], [None, *ROWS[1]])
    assert read(path) == ROWS
    workbook(path, [None, *ROWS[0][:4], "=2*600"])
    with pytest.raises(meshplan.InputError, match=r"a\.xlsx, row 4: cost is '=2\*600'"):
        read(path)
    book = openpyxl.load_workbook(workbook(path, [None, *ROWS[0]]))
    book.copy_worksheet(book["March"])
    book.save(path)
    with pytest.raises(meshplan.InputError, match="the sheets March, March Copy could each be"):
        read(path)


KML = """<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><Placemark id="p1"><name>007</name><description><![CDATA[Cost: 1200<br>]]></description>
<Point><altitudeMode>relativeToGround</altitudeMode>
<coordinates>24.9412, 60.1705, 25.5</coordinates></Point></Placemark></Folder>
<Folder><Placemark><name>Töölö</name><ExtendedData><Data name="height_m"><value>8</value></Data>
<SchemaData><SimpleData name="Cost">0.125</SimpleData></SchemaData></ExtendedData>
<Point><coordinates>-24.5,-60.25,300</coordinates></Point></Placemark></Folder>
</Document></kml>"""


def test_kml_and_kmz_with_folders(tmp_path):
    (tmp_path / "a.kml").write_text(KML, "utf-8")
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", KML)
    assert read(tmp_path / "a.kml") == read(tmp_path / "a.kmz") == ROWS
    (tmp_path / "a.kml").write_text(KML.replace("relativeToGround", "absolute"), "utf-8")
    with pytest.raises(meshplan.InputError, match="feature 1: height_m is ''"):
        read(tmp_path / "a.kml")


def test_an_area_drawn_in_google_earth(tmp_path):
    cities.table(((0, 0, 50, 40), {})).to_file(tmp_path / "a.kml", driver="KML")
    scene = meshplan.load_scene(cities.town(), area=tmp_path / "a.kml")
    assert scene.area.area == pytest.approx(2000, rel=1e-3)


def test_wkt_and_ids_that_became_floats(tmp_path):
    (tmp_path / "a.csv").write_text('WKT,id,height,cost\n"POINT (24.5 60.5)",007,9,1\n')
    assert read(tmp_path / "a.csv") == [("007", 24.5, 60.5, 9, 1)]
    table = pd.DataFrame({"id": [7.0, None], "lon": 24, "lat": 60, "height_m": 9})
    assert [row[0] for row in read(table)] == ["7", "candidate-2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,24.9,60.1,9\n", "has no header line.*id, lon, lat"),
        ("id,lon,lat,Height (m ASL)\na,24.9,60.1,9\n", "has no column height_m"),
        ("id,lon,lat,height\na,24,9,60,1,9\n", "line 2: has more values"),
        ('id,lon,lat,height,note\na,24.9,60.1,9,"x\nb,24.9,60.1,9,y\n', "line 2: a quote is not"),
        ("id,lon,lat,height\n\na,60.1,124.9,9\n", "line 3: lat.*swapped"),
        ("id;lon;lat;height;cost\na;24;60;9;1.200\n", "line 2: is cost '1.200' 1200 or about 1"),
        ("id,lon,lat,height\na,24.9,60.1,9\na,24.9,60.1,9\n", "line 3: the id 'a' is already"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(meshplan.InputError, match=rf"a\.csv.*{message}"):
        read(tmp_path / "a.csv")


def test_an_unread_cost_is_told_and_ids_say_nothing_of_decimals(tmp_path):
    (tmp_path / "a.csv").write_text("id,lon,lat,height,Cost per year\na,24.9,60.1,9,5\n")
    read(tmp_path / "a.csv", notes := Notes())
    assert "Cost per year was not read" in notes.warnings[0]
    (tmp_path / "a.csv").write_text('from,to,cost\n"1,5",b,1.125\n')
    spellings = {key: (key,) for key in ("from", "to", "cost")}
    rows = read_rows(tmp_path / "a.csv", "links", spellings, False, notes)
    assert rows.amounts("cost").tolist() == [1.125]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gird = 2", r"Did you mean grid_m\?"),
        ("[trees]\nhieght_m = 2", r"Did you mean trees\.height_m\?"),
        ("[Buildings]\nlayer = 'a'", r"Did you mean buildings\?"),
        ("default-height = 9", r"Did you mean buildings\.default_height_m\?"),
        ("[buildings]\nterrain = 'a.tif'", r"Did you mean terrain\? It goes above"),
        ("qqqq = 1", r"See docs/settings\.md"),
        ("grid_m = 2,5", "decimal point"),
        ('terrain = "C:\\Users\\a.tif"', "Windows path"),
        ('terrain = "data\\terrain.tif"', "Windows path"),
        ("solver = highs", "quotes"),
    ],
)
def test_a_mistyped_setting_is_explained(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(meshplan.InputError, match=rf"a\.toml: .*{message}"):
        read_settings(tmp_path / "a.toml", {})


def test_choices_may_be_in_any_case(tmp_path):
    (tmp_path / "a.toml").write_text(
        "solver\xa0= 'HiGHS'\n[buildings]\nup = 'Y'\nlayer = 'A'", "utf-8"
    )
    settings = read_settings(tmp_path / "a.toml", {})
    assert (settings.solver, settings.buildings.up, settings.buildings.layer) == ("highs", "y", "A")


def test_paths_in_tables_start_at_the_settings_file(tmp_path):
    (tmp_path / "a.toml").write_text("[trees]\ncanopy = 'c.tif'", "utf-16")
    assert read_settings(tmp_path / "a.toml", {}).trees.canopy == tmp_path / "c.tif"
