# Sixteen axes on six GRBL boards, built with HOMING_SINGLE_AXIS_COMMANDS.
# `tlma-ctrl check` names each board setting that needs changing.
version: 1
array:
  frequency: 10 GHz
  length: 720 mm
  subarrays: 4
  elements_per_subarray: 3
  subarray_length: 67.5 mm
  min_spacing: 15 mm
channel: {snr_db: 9.78, paths: users.csv}
motors:                          # pull_off is the boards' $27
  subarray: {steps_per_mm: 80, speed: 100 mm/s, acceleration: 500 mm/s^2, pull_off: 1 mm}
  element: {steps_per_mm: 400, speed: 20 mm/s, acceleration: 200 mm/s^2, pull_off: 1 mm}
controllers:
  rail_low: {protocol: grbl, port: /dev/ttyUSB0, axes: {s1: X, s2: Y}}
  rail_high: {protocol: grbl, port: /dev/ttyUSB1, axes: {s3: X, s4: Y}}
  first: {protocol: grbl, port: /dev/ttyUSB2, axes: {s1.e1: X, s1.e2: Y, s1.e3: Z}}
  second: {protocol: grbl, port: /dev/ttyUSB3, axes: {s2.e1: X, s2.e2: Y, s2.e3: Z}}
  third: {protocol: grbl, port: /dev/ttyUSB4, axes: {s3.e1: X, s3.e2: Y, s3.e3: Z}}
  fourth: {protocol: grbl, port: /dev/ttyUSB5, axes: {s4.e1: X, s4.e2: Y, s4.e3: Z}}
