"""Optional sections of a study that work on its finished valuation, in the order of the report."""

ANALYSES = {
    "compare": "monitor.analyses.compare:CompareSettings",
    "one_year": "monitor.analyses.one_year:OneYearSettings",
    "hedge": "monitor.analyses.hedge:HedgeSettings",
    "capital": "monitor.analyses.capital:CapitalSettings",
}
