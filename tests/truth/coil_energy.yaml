about: The mean energy, in joules, left in a coil that discharges through a noisy resistor.
sound: true
study:
  model:
    T: 2.0e-08
    state: {I: 4.0e-07}
    params: {L: 1.0e-06, R: 50.0, kT: 4.14e-21}
    drift: {I: -R*I/L}
    diffusion:
      I: {w: sqrt(2*kT*R)/L}
  schemes: [implicit_euler]
  n: [20, 40, 80, 160]
  paths: 4000
  reference: {n: 20480}
measure: {kind: final, p: 2, weak: L*I^2/2}
truth:
  errors: {20: 4.796e-22, 40: 2.406e-22, 80: 1.205e-22, 160: 6.028e-23}
  order: 1.0
  how: Closed forms for the second moments of the solution and the scheme; exact.
causes: []
