"""Why PDs are wrong: what predicts their errors, and which feed has changed."""
