about: A block on a shaken plate, with Coulomb friction smoothed over 0.1 mm/s. The drift is smooth and the order is 1, but
  at these n it acts as a jump and the slope is near 0.8.
sound: false
study:
  model:
    T: 0.01
    state: {v: 0.0}
    params: {grip: 3.0, vs: 0.0001, sigma: 0.3}
    drift: {v: -grip*tanh(v/vs)}
    diffusion:
      v: {w: sigma}
  schemes: [euler]
  n: [16, 32, 64, 128, 256]
  paths: 2000
  reference: {n: 65536}
measure: {kind: sup, p: 2}
truth:
  errors: {16: 0.001907, 32: 0.001048, 64: 0.0005869, 128: 0.0003282, 256: 0.0001872}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 2%.
causes: [pre_asymptotic, unsettled]
