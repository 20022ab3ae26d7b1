# @package _global_
sweep:
  suite: simplex
  solver: admm,exact
  protocol: prediction,solve
