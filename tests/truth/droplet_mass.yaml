about: Evaporating droplets with a broad lognormal mass at the start, in kilograms. The noise is mild, but the L^2 error is
  carried by droplets too rare to be in the sample.
sound: false
study:
  model:
    T: 4.0
    state: {m: 'median*exp(normal(0, spread))'}
    params: {median: 1.0e-15, spread: 2.6, k: 0.3, sigma: 0.1}
    drift: {m: -k*m}
    diffusion:
      m: {w: sigma*m}
  schemes: [milstein]
  n: [32, 64, 128, 256]
  paths: 1000
  reference: {n: 32768}
measure: {kind: sup, p: 2}
truth:
  errors: {32: 6.174e-15, 64: 3.061e-15, 128: 1.524e-15, 256: 7.606e-16}
  order: 1.0
  how: Exact recursion for the joint second moments, times the start value's exact second moment; good to 0.1%.
causes: [heavy_tail]
