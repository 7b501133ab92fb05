description: Milstein, with the whole step tamed by the size of the state
next: x + (h*drift(t, x) + noise(t, x) + milstein(t, x))/(1 + norm(x)^(2*xi)/n)
theory:
  source: Kumar and Sabanis
  covers: superlinear diffusion
  like: milstein
  rate: beta
  growth: xi
  moments: 3*xi + 1
