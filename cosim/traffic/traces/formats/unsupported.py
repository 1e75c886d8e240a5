"""Formats that people bring and that are not read, so that a refusal can name them."""

import re

from cosim.errors import InputError, quoted
from cosim.files import FileBytes

_AS_A_TABLE = "convert it to a table of time, id, x and y"
_FROM_SUMO = "record a trace with SUMO's --fcd-output"
_UNPACK = "unpack it first, because only gzip is read"
_BINARY = (
    ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), "a workbook or zip archive; save the table as CSV"),
    ((b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!"), f"packed; {_UNPACK}"),
    ((b"SQLite format",), f"an SQLite database or GeoPackage; {_AS_A_TABLE}"),
    ((b"\x89HDF", b"CDF\x01", b"CDF\x02"), f"an HDF5 or NetCDF file; {_AS_A_TABLE}"),
    ((b"MATLAB ",), f"a MATLAB file; {_AS_A_TABLE}"),
    ((b"\x93NUMPY", b"\x80\x04\x95", b"\x80\x05\x95"), f"a NumPy or pickle file; {_AS_A_TABLE}"),
    ((b"ARROW1", b"FEA1"), "an Arrow or Feather file; save the table as Parquet or CSV"),
    ((b"\x00\x00\x27\x0a",), f"a shapefile; {_AS_A_TABLE}"),
    ((b"#ROSBAG", b"\x89MCAP"), f"a ROS recording; {_AS_A_TABLE}"),
)
_TEXT = (
    (rb"(?m)^\s*\$(node_\(|ns_ at)", f"an ns-2 mobility file; {_FROM_SUMO}, or {_AS_A_TABLE}"),
    (rb"(?m)^\$G[A-Z]{4},", f"an NMEA log; {_AS_A_TABLE}"),
    (rb"\A\s*\$VISION", f"a Vissim file; {_AS_A_TABLE}"),
    (rb'\A[\s\x1e]*[\[{][\s\[{]*"', f"JSON or GeoJSON; {_AS_A_TABLE}"),
)
_XML_ROOTS = {
    "gpx": f"a GPX track; {_AS_A_TABLE}",
    "kml": f"a KML file; {_AS_A_TABLE}",
    "TrainingCenterDatabase": f"a TCX track; {_AS_A_TABLE}",
    "events": f"a MATSim events file, which has no positions; {_AS_A_TABLE}",
    "net": ("a SUMO network; pass it with --net, together with a trace"),
    "routes": f"a SUMO route file; run its .sumocfg with --scenario, or {_FROM_SUMO}",
    "netstate": f"a SUMO netstate dump; {_FROM_SUMO}",
    "tripinfos": f"SUMO's trip summaries; {_FROM_SUMO}",
    "trajectories": f"SUMO's Amitran output, which has no positions; {_FROM_SUMO}",
}


def refuse_other_binary(file: FileBytes, head: bytes) -> None:
    for marks, what in _BINARY:
        if head.startswith(marks):
            raise InputError(f"{file.path}: {what}")


def refuse_other_text(file: FileBytes) -> None:
    """For text in which no table was found."""
    head = file.head()
    for pattern, what in _TEXT:
        if re.search(pattern, head):
            raise InputError(f"{file.path}: not a trace that cosim reads, but {what}")


def other_xml(file: FileBytes, root: str) -> InputError:
    hint = "; for a .sumocfg, use `cosim run --scenario`" if "onfig" in root else ""
    what = f"it is {_XML_ROOTS[root]}" if root in _XML_ROOTS else f"{_FROM_SUMO}{hint}"
    return InputError(
        f"{file.path}: not an FCD trace, as its root element is {quoted(root)}; {what}"
    )
