about: The level of a lagoon with a tidal inflow and slow seepage, over two days. Sampling the tide at random times gives
  a steady slope of 1.5 at these n, but the order is 1.
sound: false
study:
  model:
    T: 172800.0
    state: {H: 0.0}
    params: {amp: 1.4, omega: 0.0001405, seep: 6.0e-07, sigma: 0.0002}
    drift: {H: amp*omega*cos(omega*t) - seep*H}
    diffusion:
      H: {w: sigma}
  schemes: [randomized_euler]
  n: [96, 192, 384, 768]
  paths: 1000
  reference: {n: 98304}
measure: {kind: sup, p: 2}
truth:
  errors: {96: 0.1726, 192: 0.06041, 384: 0.02143, 768: 0.007561}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: [pre_asymptotic, unsettled]
