description: The paper's scheme among the literature's, on a cubic drift, against n and against compute time
model:
  name: noisy_well
  description: A double well with linear noise, which every rival's theorem covers
  state: {X: 2}
  drift: {X: X - X^3}
  diffusion:
    X: {w: X}
schemes:
  - randomized_tamed_milstein
  - hjk_euler
  - wang_gan_milstein
  - sabanis_euler
  - kumar_sabanis_milstein
  - randomized_kumar_sabanis_milstein
  - balanced_euler
  - projected_euler
  - projected_milstein
  - split_step_euler
  - split_step_milstein
n: 2^8..2^13
paths: 4096
reference: {n: 2^18}
