# Readings with biases, errors that last, and an error that the anchors share, on a lossy radio.
# Set self_calibration to false to see the audit fail for a filter that ignores them.
format: 1
period: 1.0
steps: 100
self_calibration: true
model: {type: random_walk, dimensions: 1, noise_density: 0.01, initial_variance: 1.0}
topology: {type: ring, robots: 8}
anchors: [1, 2, 5]
sensors:
  relative_variance: 0.04
  absolute_variance: 0.25
  relative_probability: 0.7
  bias_variance: 0.09
  correlation_time: 4.0
  common_share: 0.5
network: {loss: 0.2}
