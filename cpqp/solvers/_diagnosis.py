def diagnose(problem, result):
    return result
