"""fishopt's speed beside CasADi, YAPSS and stock Pyomo.DAE. README.md has the method."""
