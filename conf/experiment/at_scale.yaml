# @package _global_
# Does perturbation still help with a predictor-corrector, on all of Maros-Meszaros?
snapshots: none
runner:
  timeout: 300
protocol:
  theory: false
sweep:
  suite: maros_meszaros
  protocol: prediction
  solver: mehrotra
  solver.perturbation: 0,1e-3
