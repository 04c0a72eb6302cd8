"""A feedback rule as a figure (`figure`), and as JSON, CSV and words (`record`, which loads no plotting library)."""
