# The scenario of this run, with every value resolved.
seed: 1                            # null: 1, or a .sumocfg's own

# Where the traffic comes from. Without sumo_config or trace.file, it is built in.
traffic:
  built_in: road                   # which built-in map: road, town
  sumo_config: null                # your own .sumocfg, relative to this file
  net: "used-streets.net.xml.gz"   # a trace's .net.xml, for lon/lat and for drawing streets
  vehicle_types: null              # count only these type ids; null: all
  step_s: null                     # SUMO's step; null: 0.1, or a .sumocfg's own
  scale: 1                         # multiplies the demand of a .sumocfg
  arrival_rate_per_s: 0.7          # Poisson, over the whole built-in map
  speed_kmh: [40, 72]              # desired speeds are uniform over this range
  accel_m_per_s2: 2                # of the Krauss model
  decel_m_per_s2: 3                # of the Krauss model
  road_length_m: 200               # along x, centred on the origin
  lanes_per_direction: 2           # lanes each way
  lane_width_m: 4                  # width of each lane

# A recording to replay instead of running SUMO.
trace:
  file: "/tmp/town/town.fcd.xml.gz" # FCD as XML, CSV or Parquet, or a table of time, id, x, y
  columns: {}                      # a table's own headers or positions from 1, as in {time: t, id: 2}
  coordinates: auto                # what x and y are: auto, metres, lonlat
  decimal_mark: auto               # of a table's numbers: auto, point, comma
  time_unit_s: null                # of times that are numbers; null: the header's, or 1
  length_unit_m: null              # of positions, 0.3048 for feet; null: the header's, or 1
  date_order: auto                 # of 03/04/2026: auto, day-first, month-first

# When snapshots are taken. On a trace or .sumocfg, null spreads them over its whole time.
sampling:
  instances: 3                     # number of snapshots; null: 500, or 100 for a plan
  start_s: 100                     # time of the first; null: 60
  interval_s: 4                    # time between them; null: 10

# Where the RIS stands, and the area that it covers.
site:
  x_m: 0                           # in network coordinates
  y_m: -12                         # in network coordinates
  lon_deg: null                    # with lat_deg, in place of x_m and y_m
  lat_deg: null                    # with lon_deg
  bearing_deg: 0                   # facing, clockwise from +y; null: the nearest road
  half_length_m: 100               # covered to each side
  depth_m: 100                     # covered in front

# The squares onto which paths are cut.
road_grid:
  cell_m: 1                        # side of a square
  rule: trajectory                 # whole-cells is the paper's: trajectory, whole-cells

# The edge servers: a row that faces the RIS, or your own positions.
servers:
  count: 4                         # servers in the row
  capacity: 4                      # tasks at a time: one number, or one a server
  height_m: 6                      # of the row's antennas
  distance_m: 24                   # of the row, in front of the RIS
  span_m: 200                      # servers stand at the centres of its equal parts
  positions: null                  # [[x, y, height], ...] in place of the row
  positions_lonlat: null           # [[lon, lat, height], ...] in place of the row

# The channel.
radio:
  frequency_ghz: 5.9               # carrier
  bandwidth_mhz: 20                # of each link
  tx_power_dbm: 20                 # of a vehicle
  noise_dbm: -100                  # noise power in the band
  antenna_gain: 100                # vehicle's times server's, linear
  path_loss_exponent: 2.7          # α, of each leg
  nlos_gain_db: -20                # ξ, for each blocked leg
  environment: paper               # LoS by a sigmoid's constants, or by the map's buildings: paper, suburban, urban, dense-urban, high-rise, map
  los_a1: null                     # A₁; null: the environment's
  los_a2: null                     # A₂; null: the environment's
  vehicle_antenna_m: 0             # height above the road

# The panel, and where it may be mounted.
ris:
  phases: steered                  # set for each link, all equal (a mirror), or one setting an instance: steered, uniform, shared
  height_m: [0, 90]                # range to search
  tilt_deg: [0, 90]                # range to search; 0 is upright, 90 faces the ground
  rows: 200                        # of elements
  columns: 200                     # of elements
  element_side_wavelengths: 0.2    # side of an element
  element_gain: 8                  # G, linear

# What each vehicle offloads.
task:
  deadline_s: 0.1                  # for upload and computing together
  completion_probability: 0.75     # η, the least that a link may have
  size_bits: 19660800              # two raw 640 × 640 colour images
  workload_gflop: 179.4            # two images at 89.7 GFLOP
  compute_tflops: 20               # that a server gives each task
  classes: [{name: "heavy", vehicle_types: ["lorry"], share: 1, deadline_s: 0.2}] # mixed tasks, as in [{name: map, share: 2, vehicle_types: [bus], deadline_s: 0.5}]

# How the placement is found.
search:
  method: hill-climb               # as --search: hill-climb, grid, genetic, exact
  solver: lp                       # as --solver: lp, matching
  at: null                         # [height, tilt] to score with no search, as --at
  tolerance: null                  # [height, tilt] by which the mounting may be off, as --tolerance
  height_step_m: 1                 # of the grid search and the map
  tilt_step_deg: 3                 # of the grid search and the map
  particles: 10                    # hill-climb: population
  max_rounds: 45                   # hill-climb: most rounds
  stop_spread: 0.25                # hill-climb: stop below this spread, in m and °
  population: 30                   # genetic: population
  generations: 30                  # genetic: generations
  gap: 0                           # exact: accepted gap, as a share of the throughput
  time_limit_s: null               # exact: stop after this long
  phase_optimizer: fixed-point     # of shared phases: fixed-point, pymanopt

# The task stream of `cosim live`.
live:
  duration_s: null                 # as --duration; null: 600, or all of a trace or .sumocfg
  arrivals: poisson                # of each covered vehicle's tasks: poisson, periodic
  task_rate_per_s: 2               # tasks a second from each covered vehicle
  local_tflops: null               # of a vehicle's own processor; null: it has none
  step_s: null                     # cut the traffic's steps into parts of at most this; null: do not
  seed: null                       # of the tasks and the fading, but not the traffic; null: seed

# The buildings of the map.
buildings:
  files: ["used-buildings.geojson.gz"] # SUMO polygons, OpenStreetMap or GIS files; null: the .sumocfg's own polygons
  default_height_m: 12             # where the map gives no height
  level_height_m: 3.3              # where the map gives levels
  height_field: null               # that holds the heights; null: one of the usual names
  height_unit: m                   # of heights that are bare numbers: m, ft, levels
  crs: null                        # of the coordinates, as in EPSG:25832; null: the file's own
  layers: null                     # to read, where a file has several; null: by their names

# The channel of `cosim plan`.
street:
  environment: urban               # of a clear direct path: urban, highway
  vehicle_antenna_m: 1.6           # height above the road
  vehicle_shading: true            # whether vehicles shade each other
  vehicle_sizes_m: {car: [5, 1.8, 1.5], lorry: [7.1, 2.4, 2.4], van: [6.5, 2.16, 2.86]} # {type: [length, width, height]}, for a trace
  panel_efficiency: 0.5            # share of an ideal panel's gain
  panel_beams: 8                   # tasks that a panel carries at once
  range_m: 1000                    # longest leg
  reflections: 1                   # bounces off walls that may reach a blocked stay
  wall_permittivity: 5.24          # relative; the default is concrete
  wall_loss_db: 0                  # further loss at each bounce

# What `cosim plan` chooses, and among what.
plan:
  budget: null                     # serve the most tasks for this money
  target_share: 0.75               # serve this share of the tasks for the least money
  servers: 4                       # to add, with no budget or target
  panels: 8                        # to add, with no budget or target
  joint: false                     # choose so many together, not servers first
  server_price: 1                  # in any currency; a mount's own price is added
  panel_price: 0.1                 # in the same currency
  server_capacity: 40              # tasks at a time; null: no limit
  spectrum_mhz: 100                # of a server, for the sustainable task rate
  existing_servers: []             # [[x, y, height], ...]
  existing_panels: []              # [[x, y, height, bearing, tilt, server], ...]
  mounts: "used-mounts.csv"        # your own table, GeoJSON, KML or GIS file; null: poles and facades
  mounts_decimal_mark: auto        # of that table's numbers: auto, point, comma
  mount_columns: {}                # that list's own headers, as in {x: EASTING, height: POLE_HT}
  mount_crs: null                  # of its positions, as in EPSG:25832; null: the file's, or guessed
  mount_height_unit: null          # of its heights, m or ft; null: what the header says, or m
  mount_height_m: 6                # where it has no height, or 0
  area: null                       # [x min, y min, x max, y max] or [[x, y], ...]; null: the whole network
  mount_spacing_m: 20              # between poles, and between facade mounts
  bearing_step_deg: 30             # between the bearings that a pole offers
  pole_heights_m: [6]              # [] for no poles
  facade_heights_m: [6]            # [] for no facades
  tilts_deg: [0]                   # downward, that a mount offers
  gap: 0                           # accepted, as a share of what a stage adds, or of a joint plan
  time_limit_s: null               # stop choosing after this long
  own_path_loss: null              # a record of the Python function that a plan was made with; null: the built-in law

# What reports have to say about the inputs.
origin:
  name: null                       # of the place, for a plan's page; null: the traffic's file
  map_credit: null                 # whose map it is, and its licence
  made_up_traffic: false           # whether the demand is random, not measured
