"""Running a step over paths: on arrays, on a CPU or on a GPU."""
