"""Decisions with an infinite horizon: numbers chosen once, such as the size of a fleet, and the best plan given them.

With a finite horizon a decision is one more variable of the NLP. Here it also moves the steady state or cycle that
closes the path, so the plan is solved for given decisions, and an outer search moves those.

solver    the stages, and the verdict
starts    where to begin, and where else to look
limits    the values that the decisions may take
trials    the best plan for given decisions: its value, and that value's gradient
climb     from one trial to a local optimum
checks    the transversality conditions, and the second-order test
"""
