description: A Runge-Kutta scheme of order 1.5 for additive noise, from a shifted state
needs: additive
stages:
  y: x + sum(diffusion(t, x)*H)
  z: y + 5/6*(h*drift(t, y) + noise(t, x))
  varying: sum((diffusion(t + h, x) - diffusion(t, x))*(dw/2 - H))
next: x + h*(0.4*drift(t, y) + 0.6*drift(t + 5/6*h, z)) + noise(t, x) + varying
theory:
  source: Foster, dos Reis and Strange
  covers: linear growth
  rate: 3/2
  smoothness: smooth
