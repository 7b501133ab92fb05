description: Euler, with the drift integrated over the step's time
next: x + drift_integral(x) + noise(t, x)
theory:
  source: the Euler-integral schemes that Biswas cites
  covers: linear growth
  like: euler
  rate: min(beta, 1/2)
  additive: beta
