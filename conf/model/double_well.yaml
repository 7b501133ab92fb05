name: double_well
description: A double well whose noise grows quadratically, and so is not Lipschitz
T: 1
state: {X: 2}
params: {sigma: 0.3}
drift: {X: X*(1 - X^2)}
diffusion:
  X: {w: sigma*(1 - X^2)}
