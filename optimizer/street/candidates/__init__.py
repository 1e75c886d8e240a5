"""From a scene and its mounts to a `CoverageProblem`: the candidates and their links."""
