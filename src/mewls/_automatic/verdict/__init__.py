"""Which rows are good, wrong or doubtful, given the model. docs/verdict.md derives it."""
