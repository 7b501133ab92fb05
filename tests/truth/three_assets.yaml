about: Two share indices and an exchange rate as correlated geometric Brownian motions, over a year counted in seconds.
sound: true
study:
  model:
    T: 31500000.0
    state: {A: 38000.0, B: 17000.0, X: 0.0067}
    params: {r: 6.0e-10, sa: 4.5e-05, sb: 5.5e-05, sx: 2.0e-05}
    drift: {A: r*A, B: r*B, X: -r*X}
    diffusion:
      A: {w1: sa*A}
      B: {w1: 0.6*sb*B, w2: 0.8*sb*B}
      X: {w1: -0.28*sx*X, w3: 0.96*sx*X}
  schemes: [euler]
  n: [30, 60, 120, 240, 480]
  paths: 2000
  reference: {n: 30720}
measure: {kind: sup, p: 2}
truth:
  errors: {30: 397.7, 60: 281.3, 120: 198.9, 240: 140.7, 480: 99.48}
  order: 0.5
  how: Exact recursion for the joint second moments of the solution and the scheme, also inside the steps; good to 0.1%.
causes: []
