description: FitzHugh-Nagumo with a rough input current, where randomizing matters
model: fitzhugh_nagumo_rough
schemes: [randomized_tamed_milstein, tamed_milstein]
n: 2^8..2^14
paths: 500
