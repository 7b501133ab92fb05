description: The two-step backward differentiation formula, after one step of implicit Euler
stages:
  c: where(previous(t) < t, 1/3, 0)
  g: noise(t, x)
  y: x + c*(x - previous(x) - previous(g)) + g + h*(1 - c)*drift(t + h, y)
next: y
inside: x + dt/h*(y - x - g) + noise(t, x)
theory:
  source: Buckwar and Winkler; Andersson and Kruse
  covers: superlinear drift
  rate: min(beta, 1/2)
  additive: beta
  largest_p: 2
