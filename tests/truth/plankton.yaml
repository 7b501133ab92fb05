about: The number of cells in a plankton bloom, near 1e20, with saturating growth and environmental noise, over ten days in
  seconds.
sound: true
study:
  model:
    T: 864000.0
    state: {N: 3.0e+19}
    params: {r: 6.0e-06, loss: 3.0e-06, K: 1.0e+20, sigma: 0.0003}
    drift: {N: r*N/sqrt(1 + (N/K)^2) - loss*N}
    diffusion:
      N: {w: sigma*N}
  schemes: [milstein]
  n: [32, 64, 128, 256]
  paths: 2000
  reference: {n: 32768}
measure: {kind: sup, p: 2}
truth:
  errors: {32: 9.347e+17, 64: 4.65e+17, 128: 2.322e+17, 256: 1.159e+17}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: []
