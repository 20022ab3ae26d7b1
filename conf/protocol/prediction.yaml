# Score the predicted active set at each of a fixed number of iterations.
_target_: cpqp.protocols.Prediction
