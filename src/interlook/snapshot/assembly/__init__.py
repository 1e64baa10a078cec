"""From the files' tables to the plan's: rows kept, joined and reshaped; values recoded, derived."""
