"""Forces of mortality that follow a diffusion along each cohort (Iwanik, 2006, chapter 5)."""
