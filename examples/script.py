"""The main job from a script, on simulated members. Run it from this folder."""

import monitor

result = monitor.run("study.toml")
print(result.update.adjustment().to_dataframe())
pensions = result.liabilities["pensions"]
print(f"Mean {pensions.mean:,.0f}, 99.5% value {pensions.quantile(0.995)}")
print(f"The report is {result.save('results')}")
