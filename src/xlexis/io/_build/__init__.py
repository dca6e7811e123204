"""From the counts of each input to one cube."""
