about: The velocity of a bead in water, with implicit steps far longer than its relaxation time. Inside each step the scheme's
  continuous form makes a large Brownian excursion, but every stored time is the end of a step.
sound: false
study:
  model:
    T: 0.0005
    state: {v: 0.0}
    params: {mass: 1.0e-15, drag: 1.0e-08, kT: 4.14e-21}
    drift: {v: -drag*v/mass}
    diffusion:
      v: {w: sqrt(2*kT*drag)/mass}
  schemes: [implicit_euler]
  n: [64, 128, 256, 512]
  paths: 400
  reference: {n: 262144}
measure: {kind: sup, p: 2}
truth:
  errors: {64: 0.01256, 128: 0.008765, 256: 0.006039, 512: 0.004052}
  order: 1.0
  how: Exact recursion for the joint second moments, at 400 times in every step; good to 0.01%.
causes: [coarse_times]
