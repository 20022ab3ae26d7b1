_target_: simplex.problems
