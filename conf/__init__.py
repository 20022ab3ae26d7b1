"""Hydra config groups: experiment, suite, solver, protocol, runner, tracking and search."""
