"""The kinds of `[[liability]]`. A new kind is one file here and one line in `KINDS`."""

KINDS = {
    "annuity": "monitor.liabilities.annuity:AnnuitySettings",
    "life": "monitor.liabilities.life:LifeSettings",
    "disability": "monitor.liabilities.disability:DisabilitySettings",
    "multistate": "monitor.liabilities.multistate:MultistateSettings",
    "pension-fund": "monitor.liabilities.pension_fund:PensionFundSettings",
    "health": "monitor.liabilities.health:HealthSettings",
}
