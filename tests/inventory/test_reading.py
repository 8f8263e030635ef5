"""However an inventory was saved, it gives the same files; a bad one gives none."""

import json

import openpyxl
import pytest

from slopewatch.ingest.records.tables.workbooks import read_sheets
from tests.support.inventories import ROW, Roads, row, write_csv

ROWS = [row(1, name="Côte"), row(2, hazard="debris_flow", volume_m3=1.125)]
TYPED = (
    "Slopes of the county\r\n\r\n"
    "ID;Name;Lat;Lon;Route;Hazard;Volume (m³);Length (m);Events;Years;AADT;Speed (km/h);Notes\r\n"
    ";;°;°;;;m³;m;-;years;veh/day;km/h\r\n"
    'km-1; Côte ;56,231;-4,841;coast;Rock fall;2,5;120 m;4;10;4.039;80 km/h;"wet\r\n1.5.2020"\r\n'
    ";;;;\r\n"
    'km-2;Quarry cut;56,241;-4,841;coast;Debris flows;1,125;120;4;10;4 039;80;6" pipe\r\n'
    "Total;;112,472;;;;;240;8\r\nSurveyed in spring\r\n"
)


def feature(cells, kind="Point", coordinates=None):
    properties = dict(cells)
    position = [properties.pop("longitude"), properties.pop("latitude")]
    geometry = {"type": kind, "coordinates": coordinates or position}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def write_features(path, *features):
    lines = ",\n".join(map(json.dumps, features))
    path.write_text(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}', "utf-8")


def write_workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Slopes")
    for cells in (["County roads"], [], list(ROW), *(list(e.values()) for e in ROWS), ["Total"]):
        sheet.append([None, *cells])
    book.save(path)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: path.write_bytes(TYPED.encode("cp1252")),
        lambda path: path.write_bytes(TYPED.replace(";", "\t").encode("utf-16")),
        write_workbook,
        lambda path: write_features(path, *map(feature, ROWS)),
    ],
)
def test_any_form_gives_the_files_that_a_clean_csv_does(roads, tmp_path, save):
    clean = Roads(tmp_path / "clean")
    clean.imports(*ROWS)
    save(roads.sheet)
    roads.imports()
    assert roads.contents() == clean.contents()


def test_a_line_becomes_the_sites_and_its_middle_the_position(roads):
    parts = [[[8.0, 44.0, 90], [8.0, 44.001]], [[8.0, 44.001], [8.0, 44.004]]]
    write_features(roads.sheet, feature(ROW, "MultiLineString", parts))
    roads.imports()
    assert roads["km-1"].line == ((8, 44), (8, 44.001), (8, 44.004))
    assert roads["km-1"].position == (8, 44.002)
    write_features(roads.sheet, feature(ROW, "LineString", [[8.0, 44.0], [8.0, 44.002]]))
    roads.imports()
    assert roads["km-1"].line == ((8, 44), (8, 44.002))


@pytest.mark.parametrize(
    "name", ['Say "hi" \\ there', 'x"\n[[signs]]\nid = "y', "=cmd|' /C calc'!A0", "\x1b\x7f国道"]
)
def test_a_name_stays_text_when_written_and_when_updated(roads, name):
    roads.imports(row(1, name=name), row(2))
    roads.imports(row(1, name=name), row(2, name=name))
    assert [(roads[key].name, roads[key].signs) for key in ("km-1", "km-2")] == [(name, ())] * 2


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"id": "../x"}, "id: '../x' is a path"),
        ({"id": "km 3"}, "id: 'km 3' cannot be an id"),
        ({"id": ""}, "id: this is empty"),
        ({"id": "km-1"}, "id: 'km-1' is already on line 2"),
        ({"id": "KM-1"}, "id: 'KM-1' differs only in case from 'km-1'"),
        ({"id": "Coast"}, "id: 'Coast' is also the id of the route"),
        ({"route": "../up"}, "route: '../up' is a path"),
        ({"hazard": "flood"}, "hazard: 'flood' is not a known hazard"),
        ({"volume_m3": -3}, "volume_m3: -3 is out of range"),
        ({"years": 0}, "years: 0 is out of range"),
        ({"years": 2015}, "years: 2015 seems a calendar year"),
        ({"longitude": 4.841}, "longitude: a minus sign seems lost or added"),
        ({"longitude": 4.841, "route": ""}, "longitude: a minus sign seems lost or added"),
        ({"latitude": -56.2}, "latitude: a minus sign seems lost or added"),
        ({"years": ""}, "years: this is empty"),
        ({"events": 1.5}, "events: 1.5 is not a whole number"),
        ({"events": "T"}, "events: 'T' is not a number"),
        ({"length_m": "30 ft"}, "length_m: '30 ft' is not a number"),
        ({"speed_km_per_h": 140}, "speed_km_per_h: 140 is out of range; give 1 to 130"),
        ({"latitude": 114.2, "longitude": 22.3}, "latitude: 114.2 cannot be a latitude"),
        ({"latitude": -4.8, "longitude": 56.2}, "latitude: latitude and longitude seem swapped"),
        ({"latitude": 0, "longitude": 0}, "latitude: 0, 0 is in the ocean"),
        ({"gauge": "nowhere/rain-1"}, "gauge: 'nowhere/rain-1' is not a known site or route"),
        ({"events": 900_000, "years": 1, "vehicles_per_day": 5}, "events: these events"),
    ],
)
def test_a_bad_cell_is_named_by_line_and_column(roads, cells, said):
    assert f"slopes.csv, line 4, column {said}" in roads.refuses(row(1), row(2), row(3, **cells))


def test_all_bad_rows_are_named_up_to_fifty(roads):
    error = roads.refuses(*(row(n, events="many") for n in range(60)))
    assert all(f"line {n}, column events" in error for n in range(2, 52))
    assert "and 10 more problems" in error


def test_a_swapped_sheet_is_told_by_the_sites_already_there(roads):
    roads.imports(row(1))
    error = roads.refuses(*(row(n, latitude=-4.8, longitude=56.2) for n in (2, 3, 4)))
    assert error.count("seem swapped") == 3


@pytest.mark.parametrize(
    ("wrong", "where"),
    [
        ({"latitude": -4.8, "longitude": 56.2}, "4.8° S, 56.2° E"),
        ({"longitude": 4.8}, "56.2° N, 4.8° E"),
    ],
)
def test_a_wrong_sheet_is_shown_and_moves_every_site_only_when_trusted(roads, wrong, where):
    write_csv(roads.sheet, [row(1, **wrong), row(2, **wrong)])
    assert f"2 sites around {where}" in roads.run().stdout
    assert "give --trust-positions" in roads.refuses(row(1), row(2))
    assert roads.imports(options=["--trust-positions"])["around"] == "56.2° N, 4.8° W"
    assert roads["km-1"].position == (-4.841, 56.231)
    assert roads.imports()["files"] == []
    assert "give --trust-positions" in roads.refuses(row(1, **wrong), row(2, **wrong))


def test_both_of_two_rows_are_named_unless_the_files_tell_which_is_wrong(roads):
    rows = row(1, latitude=-4.8, longitude=56.2), row(2)
    assert roads.refuses(*rows).count("seem swapped") == 2
    roads.imports(row(3))
    error = roads.refuses(*rows)
    assert "line 2, column latitude" in error
    assert "line 3" not in error


def test_one_site_is_brought_back_to_its_route_without_insisting(roads):
    roads.imports(row(1), row(2, longitude=4.841), options=["--trust-positions"])
    assert roads.imports(row(1), row(2))["sites"]["updated"] == ["km-2"]


def test_a_far_site_is_noted_and_a_route_across_greenwich_is_not(roads):
    east = [row(n, route="east", longitude=4.841) for n in (4, 5)]
    across = [row(n, route="across", longitude=(n - 8) * 0.6) for n in range(6, 11)]
    notes = roads.imports(row(1), row(2), row(3, latitude=58.241), *east, *across)["notes"]
    (note,) = (each for each in notes if each.startswith("far from"))
    assert note.endswith(": km-3 (line 4, 222 km)")  # 2 degrees of latitude


def test_a_cell_merged_down_counts_for_each_row_but_not_in_a_record(roads):
    book = openpyxl.Workbook()
    units = [None] * 6 + ["m3", "m"]
    one, two, three = (list(row(n).values()) for n in (1, 2, 3))
    for cells in (list(ROW), units, one, [], two, three, ["Surveyed in spring"]):
        book.active.append(cells)
    book.active["E6"] = None
    for cells in ("A1:A2", "E1:E2", "E3:E5", "A7:L7"):
        book.active.merge_cells(cells)
    book.save(roads.sheet)
    assert "on no route: 1 (km-3)" in roads.run().stdout
    assert roads["coast"].sites == ("km-1", "km-2")
    assert read_sheets(roads.sheet.read_bytes())["Sheet"][4][4] == ""


HEAD, LINE = ",".join(ROW), ",".join(map(str, ROW.values()))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "the file is empty"),
        (HEAD, "there is no row to import"),
        (f"{HEAD.replace('km_per_h', 'mph')}\n{LINE}", "line 1: there is no column speed_km_per_h"),
        (f"{HEAD},Years\n{LINE},3", "column years is there twice"),
        (f"{HEAD}\n{LINE.replace('4039', '4,039')}", "line 2: more cells than headings"),
        (f'{HEAD},notes\n{LINE},"wet\n{LINE},dry\n', 'line 2: a cell opens with " and is never'),
        (
            f"{HEAD}\n{LINE}".replace(",", ";").replace("2.5", "2,5").replace("4039", "4,039"),
            "line 2, column vehicles_per_day: '4,039' may be 4039 or 4.039; give --decimal",
        ),
        (HEAD + f"\n{LINE}" * 20_001, "20,000 rows at most"),
        ("x" * 20_000_001, "20 MB at most"),
        ('{"type": "FeatureCollection",\n"features": [}', "line 2: not valid JSON"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(roads, text, said):
    roads.sheet.write_text(text, "utf-8")
    assert said in roads.refuses()


def test_a_bad_feature_is_named_by_line_and_number(roads):
    bad = feature(row(2), "Polygon"), feature(row(3), "Point", [223_000, 707_000])
    write_features(roads.sheet, feature(row(1, years=-1)), *bad)
    error = roads.refuses()
    assert "line 2 (feature 1), column years" in error
    assert "line 3 (feature 2): geometry: give a Point" in error
    assert "line 4 (feature 3): geometry: [223000, 707000] is not in degrees" in error
