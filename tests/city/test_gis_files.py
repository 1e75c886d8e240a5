"""Shapefiles, GeoPackages and KML as people save them, and the formats that are refused."""

import gzip
import json
import sqlite3
import struct
import zipfile
from contextlib import closing

import numpy as np
import pyogrio.raw
import pytest
import shapely

from cosim.city.buildings import formats
from cosim.city.map_files import read_features
from cosim.city.readers import json_text, layers, opening
from cosim.errors import InputError
from cosim.observer import QuietObserver
from tests.city.maps import (
    COURTYARD,
    SQUARE,
    as_crs,
    buildings_in,
    feature,
    geojson_file,
    prisms_in,
    street,
)

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not", "ignore::RuntimeWarning")

GRID = "EPSG:25832"
STREET = street(projected=True)
HOUSE = [300, 0, 12.3]  # the area, base and height of SQUARE with its COURTYARD


def house(crs=GRID, shift_m=0):
    rings = [as_crs([(x + shift_m, y) for x, y in ring], crs) for ring in (SQUARE, COURTYARD)]
    return shapely.Polygon(rings[0], rings[1:])


def save(path, shapes=None, fields=None, crs=GRID, kind="Unknown", **options):
    shapes = [house(crs or GRID)] if shapes is None else shapes
    if fields is None:
        fields = {"HEIGHT": np.full(len(shapes), 12.3, "f4"), "NAME": ["Bürgerhaus"] * len(shapes)}
    wkb = np.array([getattr(shape, "wkb", shape) for shape in shapes], object)
    columns = [np.array(v, object if isinstance(v[0], str) else None) for v in fields.values()]
    pyogrio.raw.write(path, wkb, columns, list(fields), crs=crs, geometry_type=kind, **options)
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def read(path, **keys):
    observer = QuietObserver()
    return buildings_in(path, STREET, observer, **keys), observer.warnings


def kml(inside):
    return f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2">{inside}</kml>'


def kml_house(data="", mode="", up_m=0):
    outer, inner = (
        "<LinearRing><coordinates>\n{}\n</coordinates></LinearRing>".format(
            " ".join(f"{lon}, {lat},{up_m}" for lon, lat in as_crs(ring))
        )
        for ring in (SQUARE, COURTYARD)
    )
    return (
        f"<Folder><name>All</name><Placemark><name>Bürgerhaus</name>{data}<MultiGeometry>"
        f"<Point><coordinates>9,50</coordinates></Point><Polygon>{mode}"
        f"<outerBoundaryIs>{outer}</outerBoundaryIs><innerBoundaryIs>{inner}</innerBoundaryIs>"
        "</Polygon></MultiGeometry></Placemark></Folder>"
    )


KML_HOUSES = {
    "Data": kml_house(
        '<ExtendedData><Data name="Height"><value>12.3</value></Data></ExtendedData>'
    ),
    "SchemaData": kml_house(
        '<ExtendedData><SchemaData schemaUrl="other.kml#s"><SimpleData name="height">12,3'
        "</SimpleData></SchemaData></ExtendedData>",
        "<altitudeMode>absolute</altitudeMode>",
        230,
    ),
    "ArcGIS": kml_house(
        "<description><![CDATA[<table><tr><td>levels</td><td>&lt;Null&gt;</td></tr>"
        '<tr bgcolor="#D4E4F3">\n<td>HEIGHT</td>\n<td>12.3</td></tr></table>]]></description>'
    ),
    "extruded": kml_house("", "<altitudeMode>relativeToGround</altitudeMode>", 12.3),
}


def saved_as(form, folder):
    if form in KML_HOUSES:
        (folder / "a.kml").write_text(kml(KML_HOUSES[form]), encoding="utf-8")
        return folder / "a.kml"
    if form == "KMZ":
        link = "<NetworkLink><Link><href>files/b.kml</href></Link></NetworkLink>"
        members = {"doc.kml": kml(link), "files/b.kml": kml(KML_HOUSES["Data"]), "icon.png": "x"}
        return zipped(folder / "a.kmz", members)
    if form.startswith("EPSG"):
        return save(folder / "a.gpkg", crs=form)
    if form == "gzipped GeoPackage":
        (folder / "a").write_bytes(gzip.compress(save(folder / "a.gpkg").read_bytes()))
        return folder / "a"
    if form == "zipped GeoJSON":
        return zipped(folder / "a.zip", {"a.geojson": save(folder / "a.geojson").read_bytes()})
    if form == "PolygonZ":
        return save(folder / "a.shp", [shapely.force_3d(house(), 230)], kind="Polygon Z")
    path = save(folder / "a b.shp", encoding="cp1252" if "1252" in form else None)
    if form.startswith("no ."):
        path.with_suffix(form[3:7]).unlink()
    elif form == "1252 called UTF-8":
        path.with_suffix(".cpg").write_text("UTF-8")
    elif form == "upper case":
        return [
            file.rename(file.with_name(file.name.upper())) for file in sorted(folder.iterdir())
        ][3]
    elif form == "zip":
        members = {f"data/{file.name}": file.read_bytes() for file in folder.iterdir()}
        return zipped(folder / "a!.zip", members | {"__MACOSX/data/._a b.shp": "x", "a.pdf": "x"})
    return path


@pytest.mark.parametrize(
    "form",
    [
        *("loose", "zip", "upper case", "no .shx", "no .cpg", "no .cpg, 1252", "1252 called UTF-8"),
        *("PolygonZ", GRID, "EPSG:4326", "EPSG:31467", "EPSG:3035", "gzipped GeoPackage"),
        *("zipped GeoJSON", *KML_HOUSES, "KMZ"),
    ],
)
def test_every_form_gives_the_same_house(tmp_path, form):
    path = saved_as(form, tmp_path)
    before = sorted(tmp_path.iterdir())
    buildings, warnings = read(path)
    assert buildings.footprints[0].hausdorff_distance(shapely.Polygon(SQUARE, [COURTYARD])) < 0.02
    assert buildings.height_m == pytest.approx([12.3]) and not warnings
    assert buildings.label(0).endswith("(Bürgerhaus)")
    assert sorted(tmp_path.iterdir()) == before


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson"])
def test_a_grid_that_is_not_named_is_asked_for(tmp_path, name):
    path = save(tmp_path / name, crs=None)
    with pytest.raises(InputError, match=r"no coordinate system.*buildings\.crs.*UTM zone 32N"):
        read(path)
    assert prisms_in(read(path, crs=25832)[0]).ravel() == pytest.approx(HOUSE, abs=0.1)
    with pytest.raises(InputError, match="unknown coordinate system 'UTM'"):
        read(path, crs="UTM")


@pytest.mark.parametrize(("crs", "named"), [("EPSG:4326", None), ("EPSG:31467", "EPSG:31467")])
def test_north_before_east_is_put_right(tmp_path, crs, named):
    ring = [corner[::-1] for corner in as_crs(SQUARE, crs)]
    buildings, warnings = read(geojson_file(tmp_path, feature("Polygon", [ring]), crs=named))
    assert buildings.footprints[0].bounds == pytest.approx((10, 10, 30, 30), abs=0.02)
    assert "north before east" in warnings[0]


def test_a_grid_in_feet_makes_heights_in_metres_doubtful(tmp_path):
    path = save(tmp_path / "a.shp", crs="+proj=utm +zone=32 +datum=WGS84 +units=us-ft")
    assert "its coordinates are in feet" in read(path)[1][0]
    buildings, warnings = read(path, height_unit="ft")
    assert prisms_in(buildings).ravel() == pytest.approx([300, 0, 3.749], abs=0.01) and not warnings


def test_a_shapefile_that_lacks_a_part_says_so(tmp_path):
    path = save(tmp_path / "a.shp", [house()] * 3)
    table = path.with_suffix(".dbf")
    with pytest.raises(InputError, match=r"only a part of a Shapefile"):
        read(table)
    table.write_bytes(table.read_bytes()[:-50])
    with pytest.raises(InputError, match=r"a\.shp: .*cut off"):
        read(path)
    table.unlink()
    assert "lacks its .dbf" in read(path)[1][0]
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match=r"the \.shp is cut off"):
        read(path)


def test_layers_are_chosen_by_kind_name_or_key(tmp_path):
    path, parcel = tmp_path / "city.gpkg", [house(shift_m=100)]
    save(path, [house().centroid], layer="lamps")
    save(path, parcel, {"owner": ["x"]}, layer="parcels")
    save(path, parcel, {"kind": ["x"]}, layer="water")
    with pytest.raises(InputError, match=r"layers, 'parcels, water'; .* buildings\.layers"):
        read(path)
    save(path, layer="buildings_west")
    save(path, [house("EPSG:4326", 50)], crs="EPSG:4326", layer="Gebäude Ost")
    buildings, warnings = read(path)
    assert shapely.bounds(buildings.footprints)[:, 0] == pytest.approx([10, 60], abs=0.01)
    assert "reads 'buildings_west, Gebäude Ost', and not 'parcels, water'" in warnings[0]
    assert read(path, layers="Parcels")[0].footprints[0].bounds[0] == pytest.approx(110, abs=0.01)
    with pytest.raises(InputError, match="did you mean water"):
        read(path, layers="watr")
    (lamp,), crs = read_features(path, QuietObserver(), wanted="points", most=1)
    assert (lamp.coordinates, crs) == (list(house().centroid.coords[0]), GRID)
    assert lamp.place == "feature 1 of layer 'lamps'" and lamp.properties["height"] == 12.3


@pytest.mark.parametrize("form", ["multipatch", "PolyhedralSurface", "TIN", "GeoJSON"])
def test_a_solid_is_as_high_as_its_walls(tmp_path, form):
    corners = as_crs(SQUARE, GRID)
    floor, roof = ([(*corner, up_m) for corner in corners] for up_m in (230, 247))
    faces = [floor, roof] + [
        [floor[n], floor[n + 1], roof[n + 1], roof[n], floor[n]] for n in range(4)
    ]
    triangles = [[face[0], face[n], face[n + 1], face[0]] for face in faces for n in (1, 2)]

    def wkb(code, face_code, rings):
        head = struct.pack("<BII", 1, code, len(rings))
        return head + b"".join(
            struct.pack("<BIII", 1, face_code, 1, len(ring)) + np.array(ring, "<f8").tobytes()
            for ring in rings
        )

    if form == "GeoJSON":
        path = geojson_file(tmp_path, feature("MultiPolygon", [[f] for f in faces]), crs=GRID)
    elif form == "multipatch":
        path = save(tmp_path / "a.shp", [wkb(1016, 1017, triangles)], {}, SHPT="MULTIPATCH")
    else:
        solid = wkb(1016, 1017, triangles) if form == "TIN" else wkb(1015, 1003, faces)
        path = save(tmp_path / "a.gpkg", [solid], {})
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("UPDATE gpkg_geometry_columns SET geometry_type_name = ?", [form])
    buildings, warnings = read(path)
    assert prisms_in(buildings).ravel() == pytest.approx([400, 0, 17], abs=0.1) and not warnings


def test_of_a_whole_citys_layer_the_district_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BUILDINGS", 3)
    monkeypatch.setattr(layers, "_BATCH", 2)
    shapes = [house(shift_m=shift_m) for shift_m in (5000, 0, 6000, 50, 7000, 100)]
    for name in ("a.shp", "a.gpkg"):
        buildings, warnings = read(save(tmp_path / name, shapes))
        assert sorted(shapely.bounds(buildings.footprints)[:, 0].round()) == [10, 60, 110]
        assert "of its 6 features, only the 3 around the streets" in warnings[0]
    with pytest.raises(InputError, match="limit of 3 buildings"):
        read(save(tmp_path / "b.shp", [house()] * 4))


def test_a_limit_ends_the_reading_before_the_rest_is_looked_at(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BUILDINGS", 2)
    three = ",".join([json.dumps(feature("Polygon", [SQUARE]))] * 3)
    for text in (f'{{"features": [{three}, broken', kml(3 * KML_HOUSES["Data"] + " " * 10**6)[:-3]):
        (tmp_path / "a").write_text(text, encoding="utf-8")
        with pytest.raises(InputError, match="limit of 2 buildings"):
            read(tmp_path / "a")
    monkeypatch.setattr(json_text, "_MOST_CONTAINERS", 50)
    with pytest.raises(InputError, match="limit of 50 corners"):
        read(geojson_file(tmp_path, feature("Polygon", [SQUARE * 10])))


@pytest.mark.parametrize(
    "members", [{"a.kml": 2}, {"a.gpkg": 2}, {"a.osm": 2}, {"a.shp": 0.6, "a.dbf": 0.6}]
)
def test_an_archive_has_a_limit_on_its_unpacked_size(tmp_path, monkeypatch, members):
    monkeypatch.setattr(opening, "MAX_UNPACKED_BYTES", 1 << 20)
    path = zipped(tmp_path / "a.zip", {name: " " * int(mb * 2**20) for name, mb in members.items()})
    with pytest.raises(InputError, match="limit of 1 MB"):
        read(path)


def test_one_page_of_a_servers_answer_is_told(tmp_path):
    one = feature("Polygon", [SQUARE], height=9)
    path = geojson_file(tmp_path, one, properties={"exceededTransferLimit": True})
    assert "the server stopped at its limit of 1 features" in read(path)[1][0]


def test_nothing_that_a_file_refers_to_is_opened(tmp_path):
    other = saved_as("Data", tmp_path)
    vrt = f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{other}</SrcDataSource>'
    vrt += "</OGRVRTLayer></OGRVRTDataSource>"
    for name in ("b.vrt", "b.shp", "b.gpkg", "b.kml"):
        (tmp_path / name).write_text(vrt)
        with pytest.raises(InputError, match="GDAL VRT file"):
            read(tmp_path / name)
    for name in ("b.shp", "b.gpkg"):
        with pytest.raises(InputError, match="GDAL VRT file"):
            read(zipped(tmp_path / "b.zip", {name: vrt}))
    with pytest.raises(InputError, match="no such file"):
        read(f"/vsizip/{saved_as('KMZ', tmp_path)}/files/b.kml")

    link = f"<NetworkLink><Link><href>{other}</href></Link></NetworkLink>"
    buildings, warnings = read(zipped(tmp_path / "b.kmz", {"../../doc.kml": kml(link)}))
    assert not len(buildings) and "network links are not followed: 1" in warnings[0]
    for root in ("kml", "osm", "additional"):
        entity = f'<!DOCTYPE {root} [<!ENTITY e SYSTEM "{other.as_uri()}">]><{root}>&e;</{root}>'
        (tmp_path / "b.xml").write_text(entity)
        with pytest.raises(InputError, match="entities are not accepted"):
            read(tmp_path / "b.xml")

    with closing(sqlite3.connect(path := save(tmp_path / "c.gpkg"))) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        table = f"CREATE VIRTUAL TABLE v USING VirtualOGR('{other}')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [table])
    with pytest.raises(InputError, match="its table 'v' is virtual"):
        read(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('{"type": "CityJSON", "version": "2.0", "CityObjects": {}}', "CityJSON; open it in QGIS"),
        (json.dumps({"vertices": [[0, 0, 0]] * 30_000, "CityObjects": {}}), "CityJSON"),
        ('<?xml version="1.0"?><!-- <a> --><core:CityModel xmlns:core="x"/>', "CityGML"),
        ("<wfs:FeatureCollection/>", "GML; convert it with `ogr2ogr"),
        ('{"geometryType": "esriGeometryPolygon", "features": []}', "Esri JSON"),
        ('{"type": "Topology", "objects": {}}', "TopoJSON"),
        ("999\nmade by CAD\n  0\nSECTION\n  2\n", "DXF"),
        ("PAR1\x15", "GeoParquet"),
        ("fgb\x03fgb\0", "FlatGeobuf"),
        ("ISO-10303-21;", "IFC"),
        ({"a.gdb/a001.gdbtable": "x", "a.gdb/gdb": "x"}, "file geodatabase"),
        ({"[Content_Types].xml": "x"}, "a workbook"),
        ({"a.gml": "<CityModel/>", "a.xsd": "x"}, "CityGML"),
        ({"a.zip": "x", "b.zip": "x"}, "'a.zip, b.zip'; unpack it"),
    ],
    ids=lambda value: value.split()[0][:12] if isinstance(value, str) else "zip",
)
def test_another_format_is_refused_by_its_name(tmp_path, content, name):
    if isinstance(content, dict):
        zipped(tmp_path / "map", content)
    else:
        (tmp_path / "map").write_text(content)
    with pytest.raises(InputError, match=name):
        read(tmp_path / "map")


def test_altitudes_in_place_of_heights_get_a_warning(tmp_path):
    for heights_m, warnings in (((215, 202, 221), 1), ((215, 202, 21), 0)):
        houses = (feature("Polygon", [SQUARE], height=height_m) for height_m in heights_m)
        found = read(geojson_file(tmp_path, *houses))[1]
        assert ["altitudes above the sea" in warning for warning in found] == [True] * warnings


def test_an_archives_metadata_is_no_second_map(tmp_path):
    text = geojson_file(tmp_path, feature("Polygon", [SQUARE], height=9)).read_text()
    path = zipped(tmp_path / "a.zip", {"houses.geojson": text, "metadata.xml": "<metadata/>"})
    assert prisms_in(read(path)[0]).tolist() == [[400, 0, 9]]
