about: A steel slab in four layers, in kelvin, cooling through one face with a fluctuating heat flux. The error is measured
  pathwise.
sound: true
study:
  model:
    T: 1800.0
    state: {T1: 1130.0, T2: 1180.0, T3: 1210.0, T4: 1220.0}
    params: {k: 0.0005, loss: 0.0003, air: 300.0, sigma: 0.3}
    drift: {T1: k*(T2 - T1) - loss*(T1 - air), T2: k*(T1 - 2*T2 + T3), T3: k*(T2 - 2*T3 + T4), T4: k*(T3 - T4)}
    diffusion:
      T1: {w: sigma}
  schemes: [euler]
  n: [60, 120, 240, 480]
  paths: 1000
  reference: {n: 30720}
measure: {kind: pathwise, p: 2}
truth:
  errors: {60: 1.084, 120: 0.5412, 240: 0.2707, 480: 0.1355}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: []
