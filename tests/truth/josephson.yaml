about: The phase of an overdamped Josephson junction, biased below its critical current, over three picoseconds.
sound: true
study:
  model:
    T: 3.0e-12
    state: {phi: -0.6}
    params: {wc: 1000000000000.0, bias: 0.4, noise: 0.03}
    drift: {phi: wc*(bias - sin(phi))}
    diffusion:
      phi: {w: sqrt(2*noise*wc)}
  schemes: [euler]
  n: [32, 64, 128, 256, 512]
  paths: 2000
  reference: {n: 65536}
measure: {kind: final, p: 2}
truth:
  errors: {32: 0.01056, 64: 0.005234, 128: 0.002602, 256: 0.001298, 512: 0.0006485}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: []
