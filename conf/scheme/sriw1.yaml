description: A Runge-Kutta scheme of order 1.5 for scalar or diagonal noise
needs: [scalar, diagonal]
stages:
  # The iterated integrals I_11/√h, I_10/h and I_111/h.
  i11: (dw^2 - h)/(2*sqrt(h))
  i10: dw/2 + H
  i111: dw*(dw^2 - 3*h)/(6*h)
  # With such noise, one state serves every noise at each of the diffusion's stages.
  f: drift(t, x)
  g1: diffusion(t, x)
  g2: diffusion(t + h/4, x + h*f/4 + sqrt(h)*sum(g1)/2)
  g3: diffusion(t + h, x + h*f - sqrt(h)*sum(g1))
  g4: diffusion(t + h/4, x + h*f/4 + sqrt(h)*sum(-5*g1 + 3*g2 + g3/2))
  y: x + 3/4*h*f + 3/2*sum(g1*i10)
next: >-
  x + h*(f + 2*drift(t + 3/4*h, y))/3
  + sum(g1*(-dw - i11 + 2*i10 - 2*i111) + g2*(4*dw + 4*i11 - 4*i10 + 5*i111)/3
  + g3*(2*dw - i11 - 2*i10 - 2*i111)/3 + g4*i111)
theory:
  source: Rößler
  covers: linear growth
  rate: 3/2
  smoothness: smooth
