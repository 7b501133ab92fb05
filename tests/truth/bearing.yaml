about: The bearing, in radians, of a buoy that diffuses along a line 2 km away, over a day in seconds. The reference is the
  closed form.
sound: true
study:
  model:
    T: 86400.0
    state: {theta: 0.3}
    params: {a: 0.0017}
    drift: {theta: -a^2*sin(theta)*cos(theta)^3}
    diffusion:
      theta: {w: a*cos(theta)^2}
    exact: {theta: atan(a*w + tan(0.3))}
  schemes: [milstein]
  n: [25, 50, 100, 200]
  paths: 4000
  reference: {n: 12800, scheme: exact}
measure: {kind: sup, p: 2}
truth:
  errors: {25: 0.003293, 50: 0.001634, 100: 0.0008151, 200: 0.0004062}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: []
