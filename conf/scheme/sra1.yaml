description: A Runge-Kutta scheme of order 1.5 for additive noise
needs: additive
stages:
  y: x + 3/4*h*drift(t, x) + sum(diffusion(t, x)*(3/4*dw + 3/2*H))
  varying: sum((diffusion(t + h, x) - diffusion(t, x))*(dw/2 - H))
next: x + h*(drift(t, x) + 2*drift(t + 3/4*h, y))/3 + noise(t, x) + varying
theory:
  source: Rößler
  covers: linear growth
  rate: 3/2
  smoothness: smooth
