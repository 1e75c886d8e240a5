# A made-up town for `cosim plan`. Keys that are left out have their defaults.
traffic:
  built_in: town
  arrival_rate_per_s: 1.2
  step_s: 1
origin:
  name: the built-in town
  made_up_traffic: true
sampling:
  start_s: 150
  interval_s: 13
# For `cosim run`: on the avenue, facing servers in the park.
site:
  x_m: 0
  y_m: -9
  bearing_deg: 0
servers:
  span_m: 100
