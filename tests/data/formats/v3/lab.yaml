# A two-layer movable antenna array. Try it with
#   tlma-ctrl plan --config lab.yaml --plot plan.png
#   tlma-ctrl execute --dry-run
# Lengths need a unit: mm, cm, m, um or lambda. Give the metal in mm, so that it keeps its size
# when you change the frequency. Files are found beside this one.
version: 1

array:
  frequency: 10 GHz
  length: 720 mm                 # of the rail
  subarrays: 4                   # carriages s1 to s4, counted from the negative end
  elements_per_subarray: 3       # s1.e1, s1.e2, ...
  subarray_length: 67.5 mm       # or  alpha: 3/8,  the share of the rail that the carriages cover
  min_spacing: 15 mm             # between antennas: half a wavelength, or their width if that is more
  start: spread                  # or packed, or {q: [...], d: [[...], ...]}
  # clearance: 1 mm              # an extra margin between neighbours

channel:
  snr_db: 9.78                   # transmit SNR, applied to the gains as given
  paths: users.csv               # one row per path
  # In place of paths:
  # random: {users: 3, paths: 3, seed: 1}
  # samples: rail.csv            # measured along the rail
  # sionna: paths.npz

optimizer:
  method: certified              # or ao-pso, the paper's
  seed: 0
  # gap: 0.001                   # how near to the best possible rate the plan is proven to be
  # To save motor travel, at most one of:
  # keep_rate: 0.99              # least travel that keeps this share of the best rate
  # min_rate: 20.1               # least travel that reaches this many bit/s/Hz
  # max_travel: 150 mm           # best rate within this much travel

# These suit the simulator. Before you connect real motors, put in your own figures:
# a wrong steps_per_mm drives stages into each other.
motors:
  subarray: {steps_per_mm: 80, speed: 100 mm/s, acceleration: 500 mm/s^2}
  element: {steps_per_mm: 400, speed: 20 mm/s, acceleration: 200 mm/s^2}
  # Any axis can differ. Home switches are assumed to be where a row is packed against its negative end.
  # s4: {home: -155 mm, backlash: 0.05 mm}

# Without this section, one board with our firmware drives every axis, in the order s1 ... s4, s1.e1, ...
# For others, see `tlma-ctrl init --example zaber`, grbl or mixed.
# controllers:
#   main: {protocol: tlma, port: /dev/ttyUSB0}
