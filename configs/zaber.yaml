# Every axis on one Zaber daisy chain: four one-axis devices, then a three-axis controller on each carriage.
# Put in your own scales (1 / microstep size in mm) and measured home positions, then run `tlma-ctrl check`.
version: 1
array:
  frequency: 10 GHz
  length: 720 mm
  subarrays: 4
  elements_per_subarray: 3
  subarray_length: 67.5 mm
  min_spacing: 15 mm
channel: {snr_db: 9.78, paths: users.csv}
motors:
  subarray: {steps_per_mm: 2015.748, speed: 100 mm/s, acceleration: 500 mm/s^2}
  element: {steps_per_mm: 20997.375, speed: 20 mm/s, acceleration: 200 mm/s^2}
controllers:
  chain:
    protocol: zaber
    port: /dev/ttyUSB0           # or usb:SERIAL, as `tlma-ctrl ports` shows
    # serials: {1: 51234}        # ties device numbers to serial numbers
    axes: {s1: 1, s2: 2, s3: 3, s4: 4,
           s1.e1: 5.1, s1.e2: 5.2, s1.e3: 5.3, s2.e1: 6.1, s2.e2: 6.2, s2.e3: 6.3,
           s3.e1: 7.1, s3.e2: 7.2, s3.e3: 7.3, s4.e1: 8.1, s4.e2: 8.2, s4.e3: 8.3}
