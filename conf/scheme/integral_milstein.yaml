description: Milstein, with the drift integrated over the step's time
next: x + drift_integral(x) + noise(t, x) + milstein(t, x)
theory:
  source: the Euler-integral schemes that Biswas cites
  covers: linear growth
  like: milstein
  rate: beta
