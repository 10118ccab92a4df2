# Two carriages on the lab's own stages, each with two fixed antennas. Both stage files here fit it.
version: 1
array:
  frequency: 10 GHz
  length: 105 mm
  subarrays: 2
  elements_per_subarray: 2
  subarray_length: 30 mm
  min_spacing: 15 mm
  clearance: {subarray: 0.5 mm}
channel: {snr_db: 9.78, random: {seed: 1}}
motors:
  # The speeds are the stage's own settings, which tlma-ctrl does not change.
  subarray: {tolerance: 0.005 mm, speed: 2 mm/s, homing_speed: 1 mm/s}
controllers:
  stages: {protocol: python, axes: [s1, s2]}
