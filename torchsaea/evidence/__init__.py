"""The one reading of a run's records: what each row counts as, and what each design is thought to give."""
