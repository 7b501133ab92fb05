about: A colloid in an optical trap that stiffens away from its centre, in metres.
sound: true
study:
  model:
    T: 0.01
    state: {x: 1.2e-07}
    params: {k: 1.0e-06, width: 1.5e-07, drag: 1.0e-08, kT: 4.14e-21}
    drift: {x: -k*x*(1 + (x/width)^2)/drag}
    diffusion:
      x: {w: sqrt(2*kT/drag)}
  schemes: [implicit_euler]
  n: [48, 96, 192, 384]
  paths: 2000
  reference: {n: 49152}
measure: {kind: sup, p: 2}
truth:
  errors: {48: 1.132e-09, 96: 5.693e-10, 192: 2.854e-10, 384: 1.429e-10}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: []
