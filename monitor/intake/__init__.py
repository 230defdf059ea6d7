"""Takes in deliveries: reads, checks and assembles them."""
