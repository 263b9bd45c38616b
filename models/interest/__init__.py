"""Interest models, and the discount scenarios that each of them yields."""
