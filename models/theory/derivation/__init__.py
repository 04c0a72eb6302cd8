"""A problem's optimality conditions, derived for people to read.

Every formula that comes out is text in the grammar of problem files, so `Problem.evaluate` can work it out.

conditions   the Hamiltonian, costate equations, transversality, switching functions and the decisions' conditions
system       the problem in symbols, in continuous or discrete time, with or without randomness
pieces       abs, min, max, if, mod, floor and tables, in a form that can be differentiated
chain        derivatives through the user's definitions
laws         the control on interior, singular and constrained arcs, and on a kink
written_nlp  a small NLP written out: `written_mesh` in continuous time, and `written_years` in discrete time
flow         derivatives along a path
euler        the Euler equation and the golden rule, in discrete time
algebra      one equation solved for one unknown
notation     names for costates and the like that the user has not taken
tidy         the shortest of several forms of an expression
writing      an expression as text, in the user's order
sizes        caps on the size of what SymPy is given
"""
