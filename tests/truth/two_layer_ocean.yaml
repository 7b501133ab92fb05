about: A two-layer energy balance under a constant forcing and weather noise, in kelvin, over 1e9 seconds.
sound: true
study:
  model:
    T: 1000000000.0
    state: {Ts: 288.0, Td: 277.0}
    params: {Cs: 300000000.0, Cd: 3200000000.0, feedback: 1.2, exchange: 0.7, F: 3.7, sigma: 6000.0}
    define: {uptake: exchange*(Ts - Td - 11)}
    drift: {Ts: (F - feedback*(Ts - 288) - uptake)/Cs, Td: uptake/Cd}
    diffusion:
      Ts: {w: sigma/Cs}
  schemes: [euler]
  n: [120, 240, 480, 960, 1920]
  paths: 800
  reference: {n: 122880}
measure: {kind: sup, p: 2}
truth:
  errors: {120: 0.01952, 240: 0.009654, 480: 0.0048, 960: 0.002394, 1920: 0.001195}
  order: 1.0
  how: Exact recursion for the joint second moments of the solution and the scheme, also inside the steps; good to 0.1%.
causes: []
