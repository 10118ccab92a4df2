# Table I of Yao et al., arXiv:2511.15108, with the paper's own optimizer. The motors are ours: the paper gives none.
version: 1
array:
  frequency: 10 GHz
  length: 719.5018992 mm         # 24 wavelengths
  subarrays: 4
  elements_per_subarray: 3
  subarray_length: 67.45330305 mm   # alpha = 3/8
  min_spacing: 14.9896229 mm     # half a wavelength
channel:
  snr_db: 9.78
  random: {users: 3, paths: 3, seed: 1}
optimizer: {method: ao-pso, particles: 300, iterations: 200, inertia: 0.9, cognitive: 2, social: 2, penalty: 1e6}
motors:
  subarray: {steps_per_mm: 80, speed: 100 mm/s, acceleration: 500 mm/s^2}
  element: {steps_per_mm: 400, speed: 20 mm/s, acceleration: 200 mm/s^2}
