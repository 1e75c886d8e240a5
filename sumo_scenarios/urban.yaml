# The paper's urban road. Keys that are left out have their defaults.
traffic:
  arrival_rate_per_s: 0.7
  speed_kmh: [40, 72]
