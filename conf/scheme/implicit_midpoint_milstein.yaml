description: The implicit midpoint rule in the drift, with the noise and the Milstein term from the step's start
stages:
  y: x + h*drift(t + h/2, (x + y)/2) + noise(t, x) + milstein(t, x)
next: y
theory:
  source: classical results
  covers: linear growth
  rate: beta
