"""What every report is made with. Import from the module, so that a command loads only the libraries it needs.

text      numbers for people, strict JSON, CSV that is safe in a spreadsheet
formulas  a user's formulas as MathML
pages     the Jinja environment; templates extend `base.html`
figures   the Matplotlib style, safe labels, and figures as files or inside a page
"""
