# A rig that measures its own channel. Try it with
#   tlma-ctrl adapt --dry-run --concurrent
# or, in real time,
#   tlma-ctrl simulate --link rig --trace trace.jsonl &
#   tlma-ctrl adapt --port rig --concurrent
version: 1

array:
  frequency: 10 GHz
  length: 720 mm
  subarrays: 4
  elements_per_subarray: 3
  subarray_length: 67.5 mm
  min_spacing: 15 mm

channel:
  snr_db: 9.78                   # transmit SNR, applied to the radio's gains as given
  random: {seed: 1}              # the room that the simulated radio hears; a real radio needs no source

radio:
  # Your own radio, which takes the simulated one's place outside dry runs: a program, or `vna` for an analyser.
  # command: [python3, sounder.py]
  # users: [alice, bob, carol]
  settle: 0.05 s                 # from standstill to the capture
  # The simulated radio listens through dipoles that couple and receivers that differ.
  simulated: {snr_db: 30, gain_spread_db: 1, coupling: dipoles, trace: trace.jsonl}

# These suit the simulator. Before you connect real motors, put in your own figures.
motors:
  subarray: {steps_per_mm: 80, speed: 100 mm/s, acceleration: 500 mm/s^2}
  element: {steps_per_mm: 400, speed: 20 mm/s, acceleration: 200 mm/s^2}
