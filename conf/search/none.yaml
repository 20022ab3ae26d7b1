# A grid: every combination of the swept values.
kind: none
