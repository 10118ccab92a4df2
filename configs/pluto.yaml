# A small rig at 2.4 GHz that measures with a Pluto, an RF switch and a reference antenna. Try it with
#   tlma-ctrl adapt --dry-run --concurrent
# Then put your own tones and wiring into pluto_sounder.py, and try the real SDR with no motors:
#   tlma-ctrl measure --dry-run --real-radio
version: 1

array:
  frequency: 2.4 GHz
  length: 1000 mm
  subarrays: 2
  elements_per_subarray: 2
  subarray_length: 200 mm
  min_spacing: 62.5 mm           # half a wavelength

channel:
  snr_db: 30                     # the SNR at one antenna of a user whose tone is received at full scale

radio:
  command: [python3, pluto_sounder.py, 'ip:192.168.2.1']
  users: [alice, bob]            # in the order of their tones

# These suit the simulator. Before you connect real motors, put in your own figures.
motors:
  subarray: {steps_per_mm: 80, speed: 100 mm/s, acceleration: 500 mm/s^2}
  element: {steps_per_mm: 400, speed: 50 mm/s, acceleration: 200 mm/s^2}
