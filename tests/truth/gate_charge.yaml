about: The charge on a floating gate, in coulombs, whose noise grows on both sides of a neutral point. The diffusion has a
  kink at 2.6e-15, away from the origin and the start, which lowers Milstein's order to 3/4.
sound: false
study:
  model:
    T: 1.0e-06
    state: {Q: 2.45e-15}
    params: {neutral: 2.6e-15, tau: 5.0e-06, base: 3.0e-13, gain: 500.0}
    drift: {Q: (neutral - Q)/tau}
    diffusion:
      Q: {w: base + gain*abs(Q - neutral)}
  schemes: [milstein]
  n: [32, 64, 128, 256]
  paths: 2000
  reference: {n: 65536}
measure: {kind: sup, p: 2}
truth:
  errors: {32: 7.763e-18, 64: 4.622e-18, 128: 2.773e-18, 256: 1.621e-18}
  order: 0.75
  predicted: false
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 2%.
causes: [outside_theorem]
