"""Opening a map file: unpacking it within a limit, and telling its form by its content."""

import re
import zipfile
from collections.abc import Container, Iterator
from contextlib import contextmanager
from enum import Enum
from functools import partial
from pathlib import Path, PurePosixPath
from unicodedata import normalize

from cosim.errors import InputError, quoted
from cosim.files import FileBytes, ShowShare, show_nothing
from cosim.limits import MAX_UNPACKED_BYTES


class Form(Enum):
    """What a file is, as it is called in a message."""

    EMPTY = "empty"
    TEXT = "a table or other text"
    XML = "XML"
    GEOJSON = "GeoJSON"
    KML = "KML"
    SHAPEFILE = "a Shapefile"
    GEOPACKAGE = "a GeoPackage"
    ARCHIVE = "an archive of GIS files"
    WORKBOOK = "an Excel workbook"
    ESRI_JSON = "Esri JSON"
    OSM_XML = "OpenStreetMap XML"
    OSM_JSON = "OpenStreetMap JSON"
    OSM_PBF = "an OpenStreetMap PBF file"


GIS_FORMS = Form.KML, Form.SHAPEFILE, Form.GEOPACKAGE, Form.ARCHIVE
OSM_FORMS = Form.OSM_XML, Form.OSM_JSON, Form.OSM_PBF
GIS_ENDINGS = ".shp", ".gpkg", ".kml"
SHAPEFILE_COMPANIONS = ".shx", ".dbf", ".prj", ".cpg"

_BLOCK_BYTES = 1 << 18
_ZIP = re.compile(rb"PK(\x03\x04|\x05\x06)")
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)")
_DATA_ENDINGS = ".geojson", ".geojsonl", ".json", ".osm", ".xml", ".gml", ".csv", ".tsv", ".dxf"
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+")

# Each table below leads to a form, or to the name of a format that is not read and what to do.
_CONVERT = "convert it with `ogr2ogr -f GPKG map.gpkg FILE`, or in QGIS with Export"
_FOOTPRINTS = "export its footprints and heights as a GeoPackage"
_WORKBOOK = "a workbook, but not an .xlsx file without a password; save the table as CSV"
_GEODATABASE = f"an Esri file geodatabase; {_CONVERT}"
CITYJSON = f"CityJSON; open it in QGIS with the CityJSON Loader, and {_FOOTPRINTS}"
_BY_FIRST_BYTES: dict[bytes, Form | str] = {
    rb"\0\0\x27\x0a": Form.SHAPEFILE,
    rb"SQLite format 3\0": Form.GEOPACKAGE,
    rb"\0\0..\n\tOSMHeader": Form.OSM_PBF,
    rb"\xff\xe0\x04o5[mc]2": "an O5M file; convert it with `osmium cat FILE -o map.osm.pbf`",
    rb"PAR1": f"Parquet or GeoParquet; {_CONVERT}",
    rb"fgb\x03": f"FlatGeobuf; {_CONVERT}",
    rb"PMTiles": f"PMTiles; {_CONVERT}",
    rb"AC10\d\d": f"an AutoCAD DWG drawing; save it as DXF, and {_CONVERT}",
    rb"(?:\s*999\s+[^\n]*\n)*+\s*0\s+SECTION\s|AutoCAD Binary DXF": f"a DXF drawing; {_CONVERT}",
    rb"(?i)!table|version \d+\s+charset": f"a MapInfo file; {_CONVERT}",
    rb"ISO-10303-21": f"an IFC model; {_FOOTPRINTS}",
    rb"glTF|b3dm|ply\r?\n": f"a 3D mesh (glTF, 3D Tiles or PLY); {_FOOTPRINTS}",
    rb"LASF": "a LAS point cloud; use the footprints that were derived from it",
    rb"II[*+]\0|MM\0[*+]|\x89PNG|\xff\xd8\xff|%PDF": "an image or PDF; use the map's vector data",
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar[\0 ]|PK\x03\x04|\x1f\x8b": (
        "packed with xz, zstd, 7z, rar or tar, or packed twice; unpack it first"
    ),
}
_BY_XML_ROOT: dict[bytes, Form | str] = {
    b"osm": Form.OSM_XML,
    **dict.fromkeys((b"kml", b"Document", b"Folder", b"Placemark"), Form.KML),
    b"CityModel": f"CityGML; open it in QGIS, and {_FOOTPRINTS}",
    b"FeatureCollection": f"GML; {_CONVERT}",
    b"gpx": f"GPX; {_CONVERT}",
    b"COLLADA": f"a COLLADA model; {_FOOTPRINTS}",
    b"OGRVRTDataSource": "a GDAL VRT file, which only refers to other data; pass that data itself",
    b"qgis": "a QGIS project, which only refers to other data; export the layer as a GeoPackage",
    b"osmChange": "an OpenStreetMap change file; apply it to a map with `osmium apply-changes`",
    b"html": "a web page, as a server sends when a download fails; download the map again",
}
_BY_JSON_MEMBER: dict[bytes, Form | str] = {  # The one that comes first in the file decides.
    rb'"type"\s*:\s*"Feature|"coordinates"\s*:': Form.GEOJSON,
    rb'"elements"\s*:\s*\[': Form.OSM_JSON,
    rb'"type"\s*:\s*"CityJSON|"CityObjects"\s*:': CITYJSON,
    rb'"type"\s*:\s*"Topology"|"arcs"\s*:': f"TopoJSON; {_CONVERT}",
    rb'"esriGeometry|"spatialReference"\s*:|"rings"\s*:': Form.ESRI_JSON,
    rb'"geometricError"\s*:': f"a 3D Tiles tileset; {_FOOTPRINTS}",
}
_ONLY_FOR_LISTS = {
    Form.WORKBOOK: "a workbook, which can hold a list of points but no map; export a GeoPackage",
    Form.ESRI_JSON: f"Esri JSON; ask the server for f=geojson, or {_CONVERT}",
}
_BY_ENDING = {
    ".gdbtable": _GEODATABASE,
    ".obj": f"a Wavefront OBJ mesh; {_FOOTPRINTS}",
    **dict.fromkeys(SHAPEFILE_COMPANIONS, "only a part of a Shapefile, which needs its .shp"),
}
_WRAPPED_JSON = re.compile(rb"(?:(?://|```|/\*)[^\n]*+\s*+)++[{\[]")
_XML_ROOT = re.compile(
    rb"(?:<\?[^>]*>|<!--.*?(?:-->|\Z)|<![^>]*>|[\s\]>])*+<(?:[\w.-]+:)?(\w+)", re.S
)


class MapFile(FileBytes):
    """A file's content, unpacked from gzip, bzip2 or zip. Reading stops at a limit on its size.

    Of a zip archive, it is the content of `member`, or else of its only file of data.
    """

    def __init__(
        self,
        path: Path,
        member: str | None = None,
        most_bytes: int | None = None,
        advice: str = "reduce it to the planning area",
    ) -> None:
        if path.suffix.lower() == ".gdb" and path.is_dir():
            raise not_read(path, _GEODATABASE)
        super().__init__(path)
        self.member, self._advice = member, advice
        self._most_bytes = most_bytes or MAX_UNPACKED_BYTES

    def raw(self, show: ShowShare = show_nothing) -> Iterator[bytes]:
        size = 0
        for block in self._unpacked(show):
            size += len(block)
            self.check_size(size)
            yield block

    def check_size(self, unpacked_bytes: int) -> None:
        if unpacked_bytes > self._most_bytes:
            raise InputError(
                f"{self.path}: unpacked, it is larger than the limit of "
                f"{self._most_bytes >> 20:,} MB; {self._advice}"
            )

    def _unpacked(self, show: ShowShare) -> Iterator[bytes]:
        if self._starts_with(_ZIP):
            with self._unpacking("zip"), zipfile.ZipFile(self.path) as archive:
                member = archive.getinfo(self.member or self._only_member())
                self.check_size(member.file_size)
                if member.flag_bits & 1:
                    raise InputError(f"{self.path}: the archive has a password; unpack it first")
                with archive.open(member) as file:
                    yield from iter(partial(file.read, _BLOCK_BYTES), b"")
        elif self._starts_with(_BZIP2):
            import bz2

            with self._unpacking("bzip2"), bz2.open(self.path) as packed:
                yield from iter(partial(packed.read, _BLOCK_BYTES), b"")
        else:
            yield from super().raw(show)

    def _starts_with(self, mark: re.Pattern[bytes]) -> bool:
        try:
            with self.path.open("rb") as file:
                return bool(mark.match(file.read(16)))
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read ({error.strerror})") from None

    @contextmanager
    def _unpacking(self, method: str) -> Iterator[None]:
        try:
            yield
        except NotImplementedError as error:
            raise InputError(
                f"{self.path}: cannot be unpacked ({error}); unpack it first"
            ) from None
        except InputError:
            raise
        except Exception:  # Each decompressor has errors of its own.
            raise InputError(f"{self.path}: the {method} data is damaged or cut off") from None

    def members(self) -> dict[str, int]:
        """The unpacked size of each file in a zip archive, without those that macOS adds."""
        if not self._starts_with(_ZIP):
            return {}
        with self._unpacking("zip"), zipfile.ZipFile(self.path) as archive:
            return {
                member.filename: member.file_size
                for member in archive.infolist()
                if not member.is_dir() and not re.search(r"__MACOSX|(^|/)\._", member.filename)
            }

    def _only_member(self) -> str:
        names = list(self.members())
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise not_read(self.path, _WORKBOOK)
        if any(ending_of(name) == ".gdbtable" for name in names):
            raise not_read(self.path, _GEODATABASE)
        data = [name for name in names if ending_of(name) in _DATA_ENDINGS] or names
        data = [name for name in data if ending_of(name) != ".xml"] or data  # XML is metadata.
        if len(data) != 1:
            raise InputError(
                f"{self.path}: this archive holds no .shp, .gpkg or .kml, and no single other map "
                f"file. It holds {quoted(', '.join(data), 200)}; unpack it, and pass the file to "
                "read"
            )
        return data[0]

    def form(self, also: Container[Form] = ()) -> Form:
        """Raises `InputError` for a format that is recognised but not read.

        Workbooks and Esri JSON are read only by a caller that names them in `also`.
        """
        names = self.members() if self.member is None else {}
        if any(ending_of(name) in GIS_ENDINGS for name in names):
            return Form.ARCHIVE
        found: Form | str = Form.WORKBOOK
        if "xl/workbook.xml" not in names:
            found = _BY_ENDING.get(self.path.suffix.lower()) or self._by_content()
        if isinstance(found, Form) and found not in also:
            found = _ONLY_FOR_LISTS.get(found, found)
        if isinstance(found, str):
            raise not_read(self.path, found)
        return found

    def _by_content(self) -> Form | str:
        head = self.raw_head()
        for mark, found in _BY_FIRST_BYTES.items():
            if re.match(mark, head, re.S):
                return found
        text = next(filter(None, (block.lstrip(b" \t\r\n\x1e") for block in self.utf8())), b"")
        if text.startswith(b"<"):
            root = _XML_ROOT.match(text)
            return _BY_XML_ROOT.get(root[1], Form.XML) if root else Form.XML
        if text.startswith((b"{", b"[")):
            start_of = {m: at.start() for m in _BY_JSON_MEMBER if (at := re.search(m, text))}
            return (
                _BY_JSON_MEMBER[min(start_of, key=start_of.__getitem__)]
                if start_of
                else Form.GEOJSON
            )
        if _WRAPPED_JSON.match(text):
            return "JSON with a comment or a code fence above it; remove those lines"
        return Form.TEXT if text else Form.EMPTY


def not_read(path: Path, format_and_advice: str) -> InputError:
    return InputError(f"{path}: cosim does not read this format: it is {format_and_advice}")


def ending_of(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def companions_of(path: Path) -> list[Path]:
    """The files beside a Shapefile or a GeoPackage that are read with it."""
    if path.suffix.lower() == ".shp" and path.is_file():
        names = {f"{path.stem}{ending}".lower() for ending in SHAPEFILE_COMPANIONS}
        beside = sorted(file for file in path.parent.iterdir() if file.name.lower() in names)
    else:  # SQLite keeps the latest edits here while a GIS program has the file open.
        beside = [Path(f"{path}-wal")]
    return [file for file in beside if file.is_file()]


def plain_name(value: object) -> str:
    """On one line, with nothing that a file or a terminal could not hold."""
    return "" if value is None else normalize("NFC", _BLANKS.sub(" ", str(value))).strip()
