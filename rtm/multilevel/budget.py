"""The core-seconds that a run has spent, and whether the rest would fit. Timings change no bit of any result."""

TRIAL_SECONDS = 2.0  # that are spent before a forecast is believed, and that the first round may take in any case
LONG_JOB = 2e-3  # seconds: a shorter job is mostly its own setting up, and says little of the cost of a step


class Budget:
    def __init__(self, seconds: float) -> None:
        self.seconds, self.spent = seconds, 0.0
        self._timed_seconds, self._timed_steps = 0.0, 0

    def spend(self, seconds: float, steps: int) -> None:
        self.spent += seconds
        if seconds > LONG_JOB or not self._timed_steps:
            self._timed_seconds += seconds
            self._timed_steps += steps

    def needed(self, steps_left: float) -> float:
        """The core-seconds of the whole run, if so many path-steps are still to come."""
        return self.spent + steps_left * self._timed_seconds / max(self._timed_steps, 1)

    def must_stop(self, steps_left: float, has_results: bool) -> bool:
        if self._timed_seconds >= TRIAL_SECONDS:
            return self.needed(steps_left) > self.seconds
        return self.spent > (self.seconds if has_results else max(self.seconds, TRIAL_SECONDS))
