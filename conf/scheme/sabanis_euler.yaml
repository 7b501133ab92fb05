description: Euler, with drift and noise tamed together by the size of the state
next: x + (h*drift(t, x) + noise(t, x))/(1 + norm(x)^xi/sqrt(n))
theory:
  source: Sabanis
  covers: superlinear diffusion
  like: euler
  rate: min(beta, 1/2)
  growth: xi
  moments: 2*xi + 1
