# 137 convex QPs of Maros and Meszaros.
_target_: cpqp.suites.MarosMeszaros
