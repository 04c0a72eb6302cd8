"""`fishopt explain`: one document, set three ways.

theory            the problem and its conditions, with `transversality`, `control`, `bellman`, `decisions`, `corners`
program, prices   the NLP on a small mesh, and its multipliers
blocks, maths     the parts of a document; its mathematics is MathML
terminal, latex   the same blocks as plain text and as LaTeX
page              the HTML page, the JSON record and the files
"""
