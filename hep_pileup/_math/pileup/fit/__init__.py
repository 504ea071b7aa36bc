"""Fit the pileup model to the events that are pure pileup.

`edge` and `band` find where the single collisions end, and `region` cuts what lies beyond into
patches. `prediction` gives a model's sums there, `comparison` weighs them against the data, and
`likelihood` finds the best parameters. `events` chooses the model from the numbers of events, and
`counts` completes it from their particles. `uncertainty` says what all that leaves open.
"""
