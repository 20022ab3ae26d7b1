# @package _global_
# Every predictor, with and without perturbation.
protocol:
  theory: false
sweep:
  suite: qts1,qts2
  suite.count: 25
  protocol: prediction,crossover
  protocol.iterations: 30
  solver: perturbed,unperturbed
  solver.predictor: threshold,cutoff,primal_dual,tapia,identification
