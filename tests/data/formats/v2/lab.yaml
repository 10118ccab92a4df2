# One controller of each family.
version: 1
array:
  frequency: 10 GHz
  length: 720 mm
  subarrays: 4
  elements_per_subarray: 3
  subarray_length: 67.5 mm
  min_spacing: 15 mm
  clearance: 0.1 mm
channel: {snr_db: 9.78, paths: users.csv}
optimizer: {keep_rate: 0.99, gap: 0.002}
motors:
  s4.e3: {tolerance: 0.01 mm}
  subarray: {steps_per_mm: 2015.748, speed: 100 mm/s, acceleration: 500 mm/s^2}
  element: {steps_per_mm: 400, speed: 20 mm/s, acceleration: 200 mm/s^2}
controllers:
  rail: {protocol: zaber, port: /dev/ttyUSB0, axes: {s1: 1, s2: 2, s3: 3, s4: 4}}
  first: {protocol: grbl, port: /dev/ttyUSB1, axes: {s1.e1: X, s1.e2: Y, s1.e3: Z}}
  rest:
    protocol: tlma
    port: /dev/ttyACM0
    axes: {s2.e1: 0, s2.e2: 1, s2.e3: 2, s3.e1: 3, s3.e2: 4, s3.e3: 5, s4.e1: 6, s4.e2: 7}
  own: {protocol: python, axes: [s4.e3]}
