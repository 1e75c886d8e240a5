"""Made-up OpenStreetMap data, and the forms in which people get it."""

import json
from xml.sax.saxutils import quoteattr

import osmium

M_PER_DEG = 71_700, 111_230


def lonlat(x_m, y_m):
    return round(9 + x_m / M_PER_DEG[0], 7), round(50 + y_m / M_PER_DEG[1], 7)


def box(west_m, south_m, east_m, north_m):
    corners = (west_m, south_m), (east_m, south_m), (east_m, north_m), (west_m, north_m)
    return [*corners, corners[0]]


def square(x_m, y_m, side_m):
    return box(x_m, y_m, x_m + side_m, y_m + side_m)


class Map:
    """Elements as in Overpass's JSON, drawn in metres east and north of a point at 50° north.

    Tags are given as "key=value".
    """

    def __init__(self):
        self.nodes, self.ways, self.relations, self.id_of = {}, {}, {}, {}

    def _add(self, kind, store, tags, **content):
        number = len(store) + 1
        own = dict(tag.split("=", 1) for tag in tags)
        store[number] = {"type": kind, "id": number, **content, "tags": own}
        return number

    def node(self, place, *tags):
        if place not in self.id_of:
            lon, lat = lonlat(*place)
            self.id_of[place] = self._add("node", self.nodes, tags, lon=lon, lat=lat)
        return self.id_of[place]

    def way(self, places, *tags):
        return self._add("way", self.ways, tags, nodes=[self.node(place) for place in places])

    def relation(self, members, *tags, kind="way"):
        """Of (role, id)."""
        own = [{"type": kind, "ref": ref, "role": role} for role, ref in members]
        return self._add("relation", self.relations, tags, members=own)

    @property
    def elements(self):
        return [*self.nodes.values(), *self.ways.values(), *self.relations.values()]

    def with_geometry(self):
        """As `out geom` gives the elements that have tags."""

        def spots(way):
            places = (self.nodes[node] for node in self.ways[way]["nodes"])
            return [{"lon": place["lon"], "lat": place["lat"]} for place in places]

        for element in (each for each in self.elements if each["tags"]):
            if element["type"] == "way":
                yield element | {"geometry": spots(element["id"])}
            else:
                members = [m | {"geometry": spots(m["ref"])} for m in element.get("members", [])]
                yield element | {"members": members}

    def save(self, folder, name="map.osm"):
        (folder / name).write_text(xml(self.elements), encoding="utf-8")
        return folder / name


def _tag(name, attributes, inside=""):
    plain = {key: value for key, value in attributes.items() if not isinstance(value, list | dict)}
    text = "".join(f" {key}={quoteattr(str(value))}" for key, value in plain.items())
    return f"<{name}{text}>{inside}</{name}>"


def _inside(element):
    refs, spots = [{"ref": ref} for ref in element.get("nodes", [])], element.get("geometry", [])
    both = [ref | spot for ref, spot in zip(refs, spots, strict=False)]
    return "".join(
        [_tag("nd", nd) for nd in both or refs or spots]
        + [_tag("member", member, _inside(member)) for member in element.get("members", [])]
        + [_tag("tag", {"k": key, "v": value}) for key, value in element.get("tags", {}).items()]
    )


def xml(elements, after=""):
    lines = [
        _tag(each["type"], {key: each[key] for key in each if key != "type"}, _inside(each))
        for each in elements
    ]
    return "\n".join(['<osm version="0.6">', *lines, after, "</osm>"])


def overpass_json(elements, **members):
    return json.dumps({"version": 0.6, "elements": list(elements), **members}, indent=1)


def pbf_of(path):
    target = path.with_suffix(".osm.pbf")
    with osmium.SimpleWriter(target, overwrite=True) as writer:
        osmium.apply(path, writer)
    return target


def pbf_with_locations_on_ways(path):
    """As `osmium add-locations-to-ways` writes it: nodes without tags are left out."""
    target = path.with_suffix(".osm.pbf")
    with osmium.SimpleWriter(osmium.io.File(target, "pbf,locations_on_ways=true")) as writer:
        for item in osmium.FileProcessor(path).with_locations():
            if item.tags or not item.is_node():
                writer.add(item)
    return target


def without(name, elements):
    return [{key: each[key] for key in each if key != name} for each in elements]
