description: The literature's tamed Euler, which tames the drift by its own size
stages:
  f: drift(t, x)
next: x + h*f/(1 + h*norm(f)) + noise(t, x)
theory:
  source: Hutzenthaler, Jentzen and Kloeden
  covers: superlinear drift
  like: euler
  rate: min(beta, 1/2)
  additive: beta
