"""`fishopt explain`: one document, set three ways.

theory, program   what the document says, as the blocks of `blocks`; its mathematics is MathML, made with `maths`
terminal, latex   the same blocks as plain text and as LaTeX
page              the HTML page, the JSON record and the files
"""
