"""Hydra config groups: experiment, suite, solver, protocol, runner and tracking."""
