"""A scheme applied to an equation: the step that the solver compiles and the checks evaluate."""
