# A small rig at 5.8 GHz that measures with a LiteVNA and two RF switches. Try it with
#   tlma-ctrl adapt --dry-run --concurrent
# or rehearse in real time, against simulated motors and a simulated LiteVNA:
#   tlma-ctrl simulate --link rig --analyser &
#   tlma-ctrl adapt --port rig --concurrent
version: 1

array:
  frequency: 5.8 GHz
  length: 600 mm
  subarrays: 2
  elements_per_subarray: 2
  subarray_length: 100 mm
  min_spacing: 26 mm             # half a wavelength

channel:
  snr_db: 60                     # transmit SNR, applied to S21: a loss of 50 dB leaves 10 dB at an antenna

radio:
  vna:
    dialect: litevna             # also for a NanoVNA V2 (to 4.4 GHz); or nanovna (2.7 GHz), or librevna (6 GHz)
    address: analyser            # where `simulate` serves it; a real one is on a port such as /dev/ttyACM0 or COM5
    antennas: 2                  # port 2 receives, from each antenna in turn
    users: {alice: 1, bob: 1}    # port 1 sends, from each user's antenna in turn
    switch: simulated_switch.py  # put the file for your own switches in its place

# These suit the simulator. Before you connect real motors, put in your own figures.
motors:
  subarray: {steps_per_mm: 80, speed: 100 mm/s, acceleration: 500 mm/s^2}
  element: {steps_per_mm: 400, speed: 20 mm/s, acceleration: 200 mm/s^2}
