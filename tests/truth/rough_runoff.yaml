about: The storage anomaly of a linear reservoir, in cubic metres, over a month in seconds. Its inflow is Hölder in time,
  with the exponent declared.
sound: true
study:
  model:
    T: 2600000.0
    state: {S: 0.0}
    params: {tau: 5200000.0, a: 12.0, beta: 0.3, sigma: 800.0}
    drift: {S: 'a*weierstrass(t/T, beta) - S/tau'}
    diffusion:
      S: {w: sigma}
    holder: 0.3
  schemes: [randomized_euler]
  n: [64, 128, 256, 512]
  paths: 500
  reference: {n: 65536}
measure: {kind: sup, p: 2}
truth:
  errors: {64: 1436000.0, 128: 822700.0, 256: 472900.0, 512: 271300.0}
  order: 0.8
  how: The error's mean and variance by recursion at the grid points, with the inflow's variance in each step sampled; good
    to about 1%.
causes: []
