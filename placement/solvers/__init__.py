"""One method a file or folder, each with `solve(problem, previous, stop=, seed=) -> Result`."""
