"""The report of a problem with shocks or noise.

phrases  the feedback rule in words
words    the verdict and the headline figures
figures  the rule, the fans, the long run and the chance of a low stock
record   what is added to `result.json`, and the fans as a table
page     `report.html`
"""
