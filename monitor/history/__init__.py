"""A study followed from one extract to the next: what is recorded, and what each update shows."""
