about: A 1 kilohm, 1 pF low-pass filter with Johnson noise and a 400 MHz drive, in volts and seconds.
sound: true
study:
  model:
    T: 2.0e-09
    state: {V: 0.0}
    params: {R: 1000.0, C: 1.0e-12, kT: 4.14e-21, amp: 0.0003, f: 400000000.0}
    drift: {V: (amp*sin(2*pi*f*t) - V)/(R*C)}
    diffusion:
      V: {w: sqrt(2*kT/R)/C}
  schemes: [euler]
  n: [100, 200, 400, 800]
  paths: 1000
  reference: {n: 51200}
measure: {kind: sup, p: 2}
truth:
  errors: {100: 2.698e-06, 200: 1.347e-06, 400: 6.729e-07, 800: 3.359e-07}
  order: 1.0
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: []
