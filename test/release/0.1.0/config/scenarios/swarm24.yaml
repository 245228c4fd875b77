# A moving swarm. Each robot measures its three nearest within 12 m, so neighbours keep changing.
format: 1
period: 1.0
steps: 70
max_neighbors: 6
model: {type: constant_velocity, dimensions: 2, noise_density: 0.04, initial_variance: 1.0}
topology: {type: swarm, robots: 24, side: 40.0, speed: 1.0, range: 12.0, nearest: 3}
anchors: [1, 2, 3, 4]
sensors: {relative_variance: 0.4, absolute_variance: 0.4}
network: {loss: 0.05}
