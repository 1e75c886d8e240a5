"""The largest inputs that are accepted. docs/configuration.md lists them for users."""

MAX_INSTANCES = 100_000
MAX_VEHICLES = 5_000_000  # over all instances
MAX_SERVERS = 64  # of a placement, or of a staged plan
MAX_PLANNED_ITEMS = 2000  # servers, and panels, as counts or existing; a scenario file holds them
MAX_STAYS = 256  # of one vehicle in one upload
MAX_GRID_POINTS = 1_000_000
MAX_SWEEP_POINTS = 100_000
MAX_COORDINATE_M = 1e8
MAX_GENERATED_VEHICLES = 10_000_000  # arrivals on the built-in road
MAX_YAML_BYTES = 1 << 18
MAX_LINE_BYTES = 1 << 20  # of a table
MAX_XML_STEP_BYTES = 64 << 20  # XML may be one line, so its limit is on a time step
MAX_XML_TAG_BYTES = 16 << 20  # or comment, in any other XML file
MAX_ROWS_IN_MEMORY = 10_000_000  # of a trace that has to be sorted or put on one clock
MAX_BUILDINGS = 200_000
MAX_BUILDING_CORNERS = 5_000_000
MAX_MAP_FILE_BYTES = 200 << 20  # of GeoJSON or a table of mounts, unzipped
MAX_UNPACKED_BYTES = 1 << 30  # of what is read from an archive, or a GIS file
MAX_MOUNTS = 500_000  # that are kept
MAX_LISTED_MOUNTS = 2_000_000  # rows of a list, most of which may be far from the streets
MAX_LISTED_POINTS = 500_000  # of such a list as GeoJSON or a GIS file
MAX_TASKS = 1_000_000  # of a plan, over all instances
MAX_OSM_NODES = 3_000_000  # kept from an extract
MAX_OSM_BYTES = 200 << 20  # of an extract, unzipped
