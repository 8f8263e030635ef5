"""Each site, live: its readings, its turn in the queue, and its decision."""
