"""Whether PDs match the default rates that followed, in sample and out of it."""
