"""The one evaluator, and the wiring that runs it live."""
