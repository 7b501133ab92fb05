about: A block heated from 50 Hz mains, in kelvin. Every step of the scheme and of the Euler reference starts at a zero of
  the power, so both miss all the heating and agree at rate 1.
sound: false
study:
  model:
    T: 640.0
    state: {X: 330.0}
    params: {room: 293.15, tau: 200.0, rise: 12.0, f: 50.0, sigma: 0.02}
    drift: {X: (2*rise*sin(2*pi*f*t)^2 - (X - room))/tau}
    diffusion:
      X: {w: sigma}
  schemes: [euler]
  n: [125, 250, 500, 1000]
  paths: 500
  reference: {n: 32000, scheme: euler}
measure: {kind: sup, p: 2}
truth:
  errors: {125: 11.57, 250: 11.54, 500: 11.53, 1000: 11.52}
  order: 1.0
  how: Closed forms for the mean and variance of the error at the grid points; the ripple between them is under 0.01%.
causes: [inaccurate_reference]
