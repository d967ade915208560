"""Random numbers, as pure functions of the seed, the path and the step."""
