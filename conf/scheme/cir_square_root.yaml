description: Implicit Euler on the square root of a CIR process, which stays positive
needs: scalar
uses: [kappa, theta, sigma]
stages:
  b: sqrt(x) + sigma/2*sum(dw)
  c: 2 + kappa*h
next: ((b + sqrt(b^2 + c*h*(kappa*theta - sigma^2/4)))/c)^2
theory:
  source: Alfonsi; Neuenkirch and Szpruch
  covers: its own equation
  rate: 1
  p_below: 4*kappa*theta/(3*sigma^2)
  defined_if: 4*kappa*theta >= sigma^2
  model: cir
