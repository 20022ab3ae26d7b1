# @package _global_
# Search for the perturbation that leaves crossover the least work, and test it on other problems.
snapshots: none
protocol:
  theory: false
sweep:
  suite: qts1
  protocol: crossover
  solver: perturbed
  search: tpe
  solver.perturbation: tag(log,interval(1e-5,1))
  solver.shrink_weight: interval(0.1,1)
