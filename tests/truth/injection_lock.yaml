about: Adler's equation for the phase of an injection-locked oscillator whose locking strength fluctuates, over 20 nanoseconds.
sound: true
study:
  model:
    T: 2.0e-08
    state: {phi: 0.8}
    params: {detune: 6000000.0, lock: 8000000.0, s: 5000.0}
    drift: {phi: detune - lock*sin(phi)}
    diffusion:
      phi: {w: -s*sin(phi)}
  schemes: [euler]
  n: [32, 64, 128, 256, 512]
  paths: 3000
  reference: {n: 32768}
measure: {kind: sup, p: 2}
truth:
  errors: {32: 0.02689, 64: 0.01906, 128: 0.01352, 256: 0.009548, 512: 0.006766}
  order: 0.5
  how: Independent simulation against a much finer solution with a trapezoidal drift, compared at every fine time; good to
    about 1%.
causes: []
