"""What is settled before any curve is fitted: decisions, valid ranges, fill codes, stuck runs."""
