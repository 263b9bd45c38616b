"""The models of `[update]`. A new model is one file here and one line in `MODELS`."""

MODELS = {
    "dynamic": "monitor.updates.dynamic:DynamicSettings",
    "poisson-gamma": "monitor.updates.poisson_gamma:PoissonGammaSettings",
    "beta-binomial": "monitor.updates.beta_binomial:BetaBinomialSettings",
    "scenarios": "monitor.updates.scenario_set:ScenarioSetSettings",
    "gompertz": "monitor.updates.laws:LawSettings",
    "makeham": "monitor.updates.laws:LawSettings",
    "weibull": "monitor.updates.laws:LawSettings",
    "phase-type": "monitor.updates.phase_type:PhaseTypeSettings",
}
