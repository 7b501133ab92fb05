about: The proof mass of a micromachined accelerometer, settling under thermal noise. Its position, in metres, is 1e5 times
  smaller than its velocity.
sound: true
study:
  model:
    T: 6.0e-05
    state: {x: 2.0e-10, v: 0.0}
    params: {omega: 120000.0, Q: 1.0, mass: 1.0e-09, kT: 4.14e-21}
    drift: {x: v, v: -omega^2*x - omega*v/Q}
    diffusion:
      v: {w: sqrt(2*kT*omega/(Q*mass))}
  schemes: [implicit_euler]
  n: [128, 256, 512, 1024]
  paths: 600
  reference: {n: 65536}
measure: {kind: sup, p: 2, state: x}
truth:
  errors: {128: 4.325e-12, 256: 2.197e-12, 512: 1.109e-12, 1024: 5.559e-13}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: []
