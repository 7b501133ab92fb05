description: Heun's rule in Stratonovich's sense, of order 1 where the noise commutes
stages:
  f: stratonovich_drift(t, x)
  y: x + h*f + noise(t, x)
next: x + (h*(f + stratonovich_drift(t + h, y)) + noise(t, x) + noise(t + h, y))/2
theory:
  source: Rümelin
  covers: linear growth
  rate: min(beta, 1/2)
  commutative: beta
