description: The implicit midpoint rule in the drift, with the noise from the step's start; the drift is taken at a random time in each step
stages:
  y: x + h*drift(t + tau*h, (x + y)/2) + noise(t, x)
next: y
theory:
  source: classical results
  covers: linear growth
  rate: 1/2
  additive: min(beta + 1/2, 1)
