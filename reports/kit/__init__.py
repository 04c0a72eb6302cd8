"""What every report is made with. Import from the module, so that a command loads only the libraries it needs.

text      numbers for people, strict JSON, CSV that is safe in a spreadsheet
formulas  a user's formulas as MathML
pages     the Jinja environment; templates extend `base.html`
style     colours, ticks and labels
svg       the markup of figures that need no Matplotlib
figures   Matplotlib figures in that style, and as files
"""
