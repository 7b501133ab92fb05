about: Radicals made at a constant rate from none, and lost at a fluctuating rate. Clipping delays the start, which is nearly
  the whole error, yet the slope looks like Euler's usual one half.
sound: false
study:
  model:
    T: 10.0
    state: {P: 0.0}
    params: {source: 1000000000.0, loss: 0.1, sigma: 0.1}
    drift: {P: source - loss*P}
    diffusion:
      P: {w: sigma*P}
  schemes: [clipped_euler]
  n: [256, 512, 1024, 2048]
  paths: 500
  reference: {n: 131072}
measure: {kind: sup, p: 2}
truth:
  errors: {256: 3220000000.0, 512: 2316000000.0, 1024: 1644000000.0, 2048: 1156000000.0}
  order: 0.5
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: [taming_dominates]
