# @package _global_
# The paper's experiments on a few random problems. Needs no download.
name: quickstart
sweep:
  suite: qts1,qts2
  suite.count: 10
  solver: perturbed,unperturbed
  protocol: prediction,crossover
