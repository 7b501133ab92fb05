description: The implicit midpoint rule in the drift, with the noise from the step's start
stages:
  y: x + h*drift(t + h/2, (x + y)/2) + noise(t, x)
next: y
theory:
  source: classical results
  covers: linear growth
  rate: min(beta, 1/2)
  additive: beta
