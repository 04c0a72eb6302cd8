"""The conditions of `theory.pontryagin` and `theory.control_law`, rearranged for people to read.

Every formula that comes out is text in the grammar of problem files, so `Problem.evaluate` can work it out.

conditions   the Hamiltonian, costate equations, transversality and switching functions
laws         the control on interior, singular and constrained arcs
written_nlp  the NLP on a small mesh, written out
algebra      one equation solved for one unknown
notation     names for costates and the like that the user has not taken
variants     stand-ins for a problem: with a finite horizon, or with definitions kept as symbols
tidy         the shortest of several forms of an expression
writing      an expression as text, in the user's order
sizes        caps on the size of what SymPy is given
"""
