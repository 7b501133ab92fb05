about: A Stuart-Landau oscillator with noisy gain, in its natural units, measured in L^4. At these steps the clipping does
  not act.
sound: true
study:
  model:
    T: 2.0
    state: {x: 0.6, y: 0.0}
    params: {omega: 2.0, sigma: 0.15}
    define: {gain: 1 - x^2 - y^2}
    drift: {x: gain*x - omega*y, y: gain*y + omega*x}
    diffusion:
      x: {w: sigma*x}
      y: {w: sigma*y}
  schemes: [randomized_clipped_milstein]
  n: [64, 128, 256, 512]
  paths: 1500
  reference: {n: 65536}
measure: {kind: sup, p: 4}
truth:
  errors: {64: 0.04599, 128: 0.02305, 256: 0.01154, 512: 0.005775}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: []
