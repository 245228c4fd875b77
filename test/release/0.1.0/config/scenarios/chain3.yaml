# Directed edges: robots 1 and 3 measure robot 2, the only anchor, which measures nobody.
format: 1
period: 0.5
steps: 60
model: {type: constant_velocity, dimensions: 3, noise_density: 0.04, initial_variance: 1.0}
topology: {type: edges, robots: 3, edges: [[1, 2], [3, 2]]}
anchors: [2]
sensors: {relative_variance: 0.1, absolute_variance: 0.4}
