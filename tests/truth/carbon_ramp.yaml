about: Excess carbon, in kilograms, under emissions that grow linearly and a slow sink. The randomized scheme has no bias
  from the source, but the Euler reference does, and it is as large as the weak errors.
sound: false
study:
  model:
    T: 1000000000.0
    state: {M: 0.0}
    params: {a: 0.0003, tau: 25000000000.0, sigma: 100000000.0}
    drift: {M: a*t - M/tau}
    diffusion:
      M: {w: sigma}
  schemes: [randomized_euler]
  n: [16, 32, 64, 128]
  paths: 20000
  reference: {n: 4096, scheme: euler}
measure: {kind: final, p: 2, weak: M}
truth:
  errors: {16: 179000000000.0, 32: 90400000000.0, 64: 45420000000.0, 128: 22770000000.0}
  order: 1.0
  how: Exact recursion for the scheme's mean, and a closed form for the solution's.
causes: [inaccurate_reference]
