"""The features of a map file, whichever form it has."""

from pathlib import Path

from cosim.city.readers.features import (
    KINDS_OF,
    LONLAT,
    Feature,
    GeometryFamily,
    too_many,
)
from cosim.city.readers.geojson import geojson_features
from cosim.city.readers.kml import kml_features
from cosim.city.readers.layers import Window, layer_features
from cosim.city.readers.opening import Form, MapFile, ending_of
from cosim.observer import Observer


def read_features(
    path: Path,
    observer: Observer,
    *,
    wanted: GeometryFamily,
    most: int,
    layers: list[str] | None = None,
    window: Window | None = None,
) -> tuple[list[Feature], str | None]:
    """The features, with x to the east, and the coordinate system if the file names one.

    Of several layers, those are read that `layers` names, or else that hold what is `wanted`.
    Reading stops with `InputError` past `most` features, unless the file's layers can be cut to a
    `window`.
    """
    file = MapFile(path)
    form, members = file.form(), file.members()
    if form is Form.GEOJSON:
        return geojson_features(path, observer, wanted, most)
    if form is Form.KML:
        return _placemarks([file], observer, wanted, most), LONLAT
    if members and not any(ending_of(name) in (".shp", ".gpkg") for name in members):
        documents = [name for name in members if ending_of(name) == ".kml"]
        file.check_size(sum(members[name] for name in documents))
        files = [MapFile(path, name) for name in documents]
        return _placemarks(files, observer, wanted, most), LONLAT
    return layer_features(file, observer, wanted, most, layers, window)


def _placemarks(
    files: list[MapFile], observer: Observer, wanted: GeometryFamily, most: int
) -> list[Feature]:
    """Folders and documents mix kinds freely, so the kinds that are not wanted are left out."""
    features: list[Feature] = []
    members = {file.member or "" for file in files}
    for file in files:
        layer = file.member or "" if len(files) > 1 else ""
        for feature in kml_features(file, observer, layer, members):
            if feature.kind in (*KINDS_OF[wanted], ""):
                features.append(feature)
            if len(features) > most:
                raise too_many(file.path, wanted, most)
    return features
