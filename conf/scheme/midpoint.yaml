description: The implicit midpoint rule in Stratonovich's sense, which keeps quadratic invariants
stages:
  y: x + h*stratonovich_drift(t + h/2, (x + y)/2) + noise(t + h/2, (x + y)/2)
next: y
theory:
  source: Milstein, Repin and Tretyakov, who prove its order only with bounded increments
  covers: linear growth
