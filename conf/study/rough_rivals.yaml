description: Three answers to a drift that is rough in time, against beta and against compute time
model: rough_well
beta: [0.1, 0.25, 0.5, 0.75]
schemes: [randomized_tamed_milstein, kruse_wu_milstein, integral_milstein]
n: 2^6..2^12
paths: 1024
reference: {n: 2^17, scheme: integral_milstein}
