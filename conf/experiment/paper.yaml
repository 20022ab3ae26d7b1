# @package _global_
# Every experiment of the paper.
name: paper
sweep:
  - suite: qts1,qts2
    solver: perturbed,unperturbed
    protocol: prediction
  - suite: qts1,qts2,qts3
    solver: perturbed,unperturbed
    protocol: crossover
