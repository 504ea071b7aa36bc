"""Separate single collisions from pileup.

The forward model leads from the sums U of single collisions to those that are measured. With ``*``
for the convolution over the multiplicities and the orders, it is

    measured = weak matching of (crowding of (U * pileup in time * late pileup))

`collisions` has the pileup in time, which is all that one multiplicity needs, and `paper` its
simplest case. `losses`, `late` and `matching` have the other effects. `removal` inverts the
model, and `fit` finds its parameters.
"""
