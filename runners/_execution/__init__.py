"""Run planned trials.

The driver cuts the plan into jobs (`queue`) and hands them to a backend (`serial`, `on_ray`).
A job is carried out (`job`) by calling a `bench`, which normally lives in a `sandbox` process.
"""
