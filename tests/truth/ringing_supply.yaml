about: A high-Q LC filter behind a supply that ramps up. The implicit reference damps the ringing away just as the scheme
  does, so only the small error of the ramp is seen.
sound: false
study:
  model:
    T: 0.001
    state: {U: 0.2, V: 0.0, I: 0.0}
    params: {rail: 3.3, tau: 0.0005, L: 1.0e-05, C: 2.5e-08, R: 0.004, sigma: 1.0e-08}
    drift: {U: (rail - U)/tau, V: I/C, I: (U - V - R*I)/L}
    diffusion:
      I: {w: sigma/L}
  schemes: [implicit_euler]
  n: [32, 64, 128, 256]
  paths: 400
  reference: {n: 65536, scheme: implicit_euler}
measure: {kind: final, p: 2, state: V}
truth:
  errors: {32: 0.08374, 64: 0.07084, 128: 0.06433, 256: 0.06107}
  order: 1.0
  how: The error is Gaussian, with its mean from matrix powers and its variance from Itô's isometry; good to 0.01%.
causes: [inaccurate_reference]
