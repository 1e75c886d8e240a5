# The paper's highway. Keys that are left out have their defaults.
traffic:
  arrival_rate_per_s: 0.7
  speed_kmh: [80, 130]
