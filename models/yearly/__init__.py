"""A problem in discrete time, laid out period by period.

recursion   its stages, and the limits that hold in each
formulas    a stage's formulas in any arithmetic, with the kinks brought out
runs        many plans simulated at once
guess       a first plan, and the size of things
"""
