description: Milstein, with the drift tamed by its own size
stages:
  f: drift(t, x)
next: x + h*f/(1 + h*norm(f)) + noise(t, x) + milstein(t, x)
theory:
  source: Wang and Gan
  covers: superlinear drift
  like: milstein
  rate: beta
