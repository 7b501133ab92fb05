name: heisenberg
description: Z is the iterated integral of w1 against w2, so Milstein is exact and Euler's error is known
T: 1
state: {X: 0, Y: 0, Z: 0}
drift: {X: 0, Y: 0, Z: 0}
diffusion:
  X: {w1: 1}
  Y: {w2: 1}
  Z: {w2: X}
