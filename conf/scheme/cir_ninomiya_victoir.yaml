description: A splitting of a CIR process into flows that are exact, of weak order 2
needs: scalar
uses: [kappa, theta, sigma]
stages:
  decay: exp(-kappa*h/2)
  gain: (kappa*theta - sigma^2/4)*h/2*exprel(-kappa*h/2)
next: decay*(sqrt(decay*x + gain) + sigma/2*sum(dw))^2 + gain
theory:
  source: Ninomiya and Victoir, who prove its weak order
  covers: its own equation
  defined_if: 4*kappa*theta >= sigma^2
  model: cir
