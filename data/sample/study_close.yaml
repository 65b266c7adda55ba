# The synthetic book of study.yaml, when the study ends. Use it to learn, not to value.
company: Sample Group Life
valuation_date: 2025-12-31
currency: EUR
policies: policies.csv
curve: {flat: 0.025}
bases:
  best_estimate:
    rates:
      mortality: {intensity: "0.0005 + 10^(0.038 * age - 4.3 + 0.2 * (sex == 'M'))", risk: mortality}
      inception: {intensity: "0.004 + 10^(0.04 * age - 4)", risk: disability}
      recovery: {intensity: "0.1 + 0.9 * exp(-duration)", risk: recovery}
      lapse: {annual: 0.05, risk: lapse}
  technical:
    interest: 0.01
    rates:
      mortality: {intensity: "0.0005 + 10^(0.038 * age - 4.12)"}
      inception: {intensity: "0.006 + 10^(0.04 * age - 3.85)"}
      recovery: {intensity: 0.3}
products:
  group_disability:
    states: [active, disabled, dead, lapsed]
    term: 65 - issue_age
    transitions:
      active -> disabled: inception
      disabled -> active: recovery
      active -> dead: mortality
      disabled -> dead: mortality
      active -> lapsed: lapse
    payments:
      premium: {state: active, amount: equivalence, kind: premium}
      annuity: {state: disabled, amount: annuity, kind: benefit}
      death: {transition: active -> dead, amount: 5 * annuity, kind: benefit}
