# A rig that follows users who move. Try it with
#   tlma-ctrl track --dry-run --concurrent --duration 420 --log run.jsonl
#   tlma-ctrl report run.jsonl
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

radio:
  # Your own radio, which takes the simulated one's place outside dry runs: a program, or `vna` for an analyser.
  # command: [python3, sounder.py]
  simulated:
    coupling: dipoles
    trace: trace.jsonl
    room:                        # between these events, the users stand still
      users: 3
      paths: 8
      events:
        - {at: 60 s, step: 2 lambda}
        - {at: 100 s, shadow: 1 s}               # someone passes by
        - {at: 120 s, user: 1, step: 2 lambda}
        - {at: 160 s, user: 3, silent: 15 s}
        - {at: 200 s, walk: 300 mm, speed: 10 mm/s}
        - {at: 310 s, user: 2, relocate: true}

# These suit the simulator. Before you connect real motors, put in your own figures.
motors:
  subarray: {steps_per_mm: 80, speed: 100 mm/s, acceleration: 500 mm/s^2}
  element: {steps_per_mm: 400, speed: 20 mm/s, acceleration: 200 mm/s^2}
