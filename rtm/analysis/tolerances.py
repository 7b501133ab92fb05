"""The three limits by which all results are judged."""

# An error is published to about a digit and a half, so what moves it by more than this share matters.
MOST_SHIFT = 0.1
# Orders that theory tells apart differ by 0.1 or more, so what moves a slope by half of that matters.
MOST_TILT = 0.05
# Standard errors that put a difference beyond doubt: chance passes them once in 370 trials.
BEYOND_DOUBT = 3
