description: The paper's FitzHugh-Nagumo experiment, at full size
model: fitzhugh_nagumo
schemes: [randomized_tamed_milstein]
n: 2^8..2^14
paths: 2000
reference: {n: 2^18, scheme: randomized_tamed_milstein}
