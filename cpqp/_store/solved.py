"""Under a protocol that judges, a trial that never came to be judged is not solved.

Only `stopped` leaves it open: a crossover without a reference may be right.
"""

import pyarrow as pa
import pyarrow.compute as pc

SOLVED_SQL = """coalesce(
    stored.solved,
    CASE WHEN stored.protocol_tolerance IS NOT NULL AND stored.status != 'stopped' THEN false END
)"""
"""For files from before format 3, as the table `stored`."""


def with_unsolved(trials: pa.Table) -> pa.Table:
    judged = pc.and_(
        trials["protocol_tolerance"].is_valid(), pc.not_equal(trials["status"], "stopped")
    )
    solved = pc.coalesce(trials["solved"], pc.if_else(judged, False, None))
    return trials.set_column(trials.column_names.index("solved"), "solved", solved)
