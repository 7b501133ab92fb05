about: Consecutive first-order reactions of a femtomole of substrate, with a fluctuating first rate constant, in Stratonovich
  form.
sound: true
study:
  model:
    T: 0.002
    calculus: stratonovich
    state: {A: 1.0e-15, B: 0.0, C: 0.0}
    params: {k1: 1100.0, k2: 600.0, s: 6.0}
    drift: {A: -k1*A, B: k1*A - k2*B, C: k2*B}
    diffusion:
      A: {w: -s*A}
      B: {w: s*A}
  schemes: [randomized_milstein]
  n: [50, 100, 200, 400, 800]
  paths: 1000
  reference: {n: 51200}
measure: {kind: sup, p: 2, state: C}
truth:
  errors: {50: 3.246e-18, 100: 1.609e-18, 200: 8.01e-19, 400: 3.997e-19, 800: 1.996e-19}
  order: 1.0
  how: Exact recursion for the joint second moments of the solution and the scheme, also inside the steps; good to 0.1%.
causes: []
