about: An oscillator locked to the caesium line, in hertz. The errors are under 1e-12 of the state and may be taken for rounding,
  but they are real and over ten times the rounding, so no warning is due.
sound: false
study:
  model:
    T: 100.0
    state: {nu: 9192631770.0}
    params: {line: 9192631770.0, tau: 5.0, sd: 0.3}
    drift: {nu: (line - nu)/tau}
    diffusion:
      nu: {w: sd*sqrt(2/tau)}
  schemes: [euler]
  n: [512, 1024, 2048, 4096]
  paths: 1000
  reference: {n: 131072}
measure: {kind: sup, p: 2}
truth:
  errors: {512: 0.005418, 1024: 0.002692, 2048: 0.001341, 4096: 0.0006697}
  order: 1.0
  how: Exact recursion for the joint second moments about the start value; good to 0.1%.
causes: []
