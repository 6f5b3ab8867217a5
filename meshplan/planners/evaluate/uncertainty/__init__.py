"""What a plan will cover if guessed heights are wrong, and which of them to measure."""
