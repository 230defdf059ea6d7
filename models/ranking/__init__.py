"""How well a score ranks obligors: the accuracy ratio, Harrell's C, their curves and their inference."""
