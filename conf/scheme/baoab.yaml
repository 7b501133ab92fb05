description: The splitting of molecular dynamics, for dp = (force - gamma*p) dt + noise
uses: [q, p, force, gamma]
stages:
  b: p + h/2*force(t, x)
  a: "q + h/2*drift(t, {p: b}).q"
  o: exp(-gamma*h)*b + sqrt(exprel(-2*gamma*h))*noise(t, x).p
  y: "{q: a + h/2*drift(t + h, {q: a, p: o}).q, p: o}"
next: {q: y.q, p: o + h/2*force(t + h, y)}
theory:
  source: Leimkuhler and Matthews; the rate is that of classical results
  covers: linear growth
  rate: min(beta, 1/2)
  additive: beta
  model: langevin
