about: A membrane potential, in volts, with noisy excitatory and inhibitory conductances. The two noises do not commute.
sound: true
study:
  model:
    T: 0.015
    state: {V: -0.07}
    params: {tau: 0.02, rest: -0.055, Ee: 0.0, Ei: -0.08, se: 0.7, si: 1.8}
    drift: {V: (rest - V)/tau}
    diffusion:
      V: {we: se*(Ee - V), wi: si*(Ei - V)}
  schemes: [milstein]
  n: [16, 32, 64, 128]
  paths: 600
  reference: {n: 8192}
measure: {kind: final, p: 2}
truth:
  errors: {16: 0.0001747, 32: 8.652e-05, 64: 4.306e-05, 128: 2.148e-05}
  order: 1.0
  how: Exact recursion for the joint second moments of the solution and the scheme, also inside the steps; good to 0.1%.
causes: []
