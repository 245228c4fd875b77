# Differential GNSS: the two ends of an edge hold one and the same precise baseline.
format: 1
period: 1.0
steps: 70
model: {type: constant_velocity, dimensions: 2, noise_density: 0.04, initial_variance: 1.0}
topology: {type: ring, robots: 8}
anchors: [1, 5]
sensors: {relative_variance: 0.01, absolute_variance: 1.0, shared: true}
